"""The memcached port under bad input, other protocols, and clients without the password."""

import pytest
from harness import MIB, program, run
from harness import memcached_wire as mc
from harness.memcached_wire import Wire

pytestmark = pytest.mark.asan
PASSWORD = b"open sesame"
MAX_VALUE = MIB
BAD_FORMAT = b"CLIENT_ERROR bad command line format\r\n"
TOO_LARGE = b"SERVER_ERROR object too large for cache\r\n"
INTRUDER = mc.set_line(b"intruder", b"1")


@pytest.fixture(scope="module")
def guarded(make_module_cluster):
    return make_module_cluster(1, password=PASSWORD.decode())[0]


@pytest.fixture(autouse=True)
def nothing_intrudes(cluster, guarded):
    yield
    assert cluster[0].command("EXISTS", "intruder") == guarded.command("EXISTS", "intruder") == 0


def test_redis_and_native_clients_are_told_their_port(cluster):
    node = cluster[0]
    with Wire.to(node) as wire:
        wire.send(b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$%d\r\n%s\r\n" % (len(INTRUDER), INTRUDER))
        assert wire.rest() == (
            b"-ERR this is ringcache's memcached port; Redis clients use port %d\r\n" % node.port)
    done = run(program("ringctl"), "--server", node.memcached_address, "get", "k")
    assert done.returncode != 0 and f"native clients use port {node.port}" in done.stderr


@pytest.mark.parametrize("head", [b"POST / HTTP/1.1", b"GET /a%20b HTTP/1.0"])
def test_http_is_told_its_port_and_runs_nothing(cluster, guarded, head):
    for node in (cluster[0], guarded):
        with Wire.to(node) as wire:
            wire.send(head + b"\r\nHost: cache\r\n\r\n" + INTRUDER)
            reply = wire.rest()
        assert reply.startswith(b"HTTP/1.1 400 ")
        assert reply.endswith(b"HTTP is on port %d\n" % node.http_port)


@pytest.mark.parametrize("line", [
    b"set " + b"k" * 251 + b" 0 0 %d", b"set k x 0 %d", b"set k 4294967296 0 %d", b"add k 0 x %d",
    b"cas k 0 0 %d x", b"ms " + b"k" * 251 + b" %d", b"ms k %d F4294967296"],
    ids=lambda v: v[:20].decode())
def test_the_value_of_a_refused_store_never_runs_as_commands(cluster, line):
    with Wire.to(cluster[0]) as wire:
        assert wire.text(line % len(INTRUDER) + b"\r\n" + INTRUDER + b"\r\n") == BAD_FORMAT


def test_a_binary_key_cannot_forge_a_text_reply(cluster):
    with Wire.to(cluster[0]) as binary, Wire.to(cluster[1]) as text:
        assert binary.response(mc.set_packet(b"a\r\nEN\r\nb", b"v")).status == mc.OK
        assert text.text(b"mg YQ0KRU4NCmI= b k\r\n") == b"HD kYQ0KRU4NCmI= b\r\n"
        assert text.text(b"me YQ0KRU4NCmI= b\r\n").startswith(b"ME YQ0KRU4NCmI= exp=-1 cas=")


def test_values_up_to_the_limit_are_kept_whole(cluster):
    value = bytes(range(256)) * (MAX_VALUE // 256)
    with Wire.to(cluster[0]) as text, Wire.to(cluster[1]) as binary:
        assert text.line(mc.set_line(b"full", value)) == b"STORED"
        assert text.text(b"append full 0 0 1\r\nx\r\nprepend full 0 0 1\r\nx\r\n") == (
            b"NOT_STORED\r\n" * 2)
        for refused in (b"replace full 0 0 %d", b"ms full %d MR"):
            assert text.text(refused % (MAX_VALUE + 1) + b"\r\nx" + value + b"\r\n") == TOO_LARGE
        assert binary.response(mc.packet(mc.GET, b"full")).value == value


@pytest.mark.parametrize("protocol", ["classic", "meta", "binary"])
def test_an_oversized_value_is_skipped_unbuffered_and_answered_once(cluster, protocol):
    node, piece, pieces = cluster[0], INTRUDER * 40_000, 100
    size = len(piece) * pieces
    heads = {"classic": b"set big 0 0 %d\r\n" % size, "meta": b"ms Ymln %d q b\r\n" % size,
             "binary": mc.HEADER.pack(0x80, mc.SETQ, 3, 8, 0, 0, size + 11, 0, 0) + bytes(8)
             + b"big"}
    node.command("SET", "big", "replaced")
    with Wire.to(node) as wire:
        wire.send(heads[protocol])
        for _ in range(pieces - 1):
            wire.send(piece)
        assert node.figure("client_buffer_bytes") < size // 10
        if protocol == "binary":
            assert [r.status for r in wire.responses(piece)] == [mc.TOO_LARGE]
        else:
            assert wire.text(piece + b"\r\n") == TOO_LARGE
    assert node.command("GET", "big") is None


def test_only_a_get_may_have_a_long_line(cluster):
    with Wire.to(cluster[0]) as wire:
        keys = b" ".join(b"%0100d" % n for n in range(5000))
        assert wire.text(mc.set_line(keys[-100:], b"v") + b"get " + keys + b"\r\n") == (
            b"STORED\r\nVALUE %s 0 1\r\nv\r\nEND\r\n" % keys[-100:])
        assert wire.text(b"get" + b" k" * (256 * 1024 + 1) + b"\r\n") == (
            b"CLIENT_ERROR too many keys in one request\r\n")
        wire.send(b"set ".ljust(64 * 1024 + 1, b"k"))
        assert wire.rest() == b"CLIENT_ERROR line too long\r\n"


def test_a_wrong_packet_gets_an_error_and_the_connection_goes_on(cluster):
    inner = mc.set_packet(b"intruder", b"1")
    wrong = [mc.packet(mc.GET), mc.packet(mc.GET, b"k", inner), mc.packet(mc.GET, b"k" * 251),
             mc.packet(mc.SET, b"k", inner), mc.packet(mc.INCR, b"k", extras=bytes(8)),
             mc.packet(mc.TOUCH, b"k", inner, bytes(4)), mc.packet(mc.FLUSH, extras=bytes(3)),
             mc.packet(mc.NOOP, b"k")]
    with Wire.to(cluster[0]) as wire:
        assert [r.status for r in wire.responses(b"".join(wrong))] == [mc.INVALID] * len(wrong)


@pytest.mark.parametrize("header", [mc.HEADER.pack(0x80, mc.GET, 9, 0, 0, 0, 3, 0, 0),
                                    mc.HEADER.pack(0x81, mc.NOOP, 0, 0, 0, 0, 0, 0, 0)],
                         ids=["key past the body", "wrong magic"])
def test_a_packet_that_breaks_the_framing_ends_the_connection(cluster, header):
    with Wire.to(cluster[0]) as wire:
        assert wire.responses() == []
        assert wire.response(header + mc.set_packet(b"intruder", b"1")).status == mc.INVALID
        assert wire.rest() == b""


def test_text_commands_wait_for_the_password(guarded):
    guarded.command("SET", "private", "secret")
    failures = guarded.figure("auth_failures")
    with Wire.to(guarded) as wire:
        for line in (b"get private", b"mg private v", b"md private", b"flush_all", b"stats", b"mn"):
            assert wire.line(line + b"\r\n") == b"CLIENT_ERROR unauthenticated"
        assert wire.line(INTRUDER) == b"CLIENT_ERROR bad authentication token format"
        for wrong in (PASSWORD[:-1], PASSWORD + b"!"):
            assert wire.line(mc.set_line(b"intruder", b"app " + wrong)) == (
                b"CLIENT_ERROR authentication failure")
        assert wire.line(mc.set_line(b"intruder", b"app " + PASSWORD)) == b"STORED"
        assert wire.meta(b"mg private v")[2] == b"secret"
        assert int(wire.stats()["auth_errors"]) == failures + 2
        assert PASSWORD not in wire.text(b"stats\r\nstats settings\r\n")
    assert PASSWORD.decode() not in guarded.log()


def test_binary_commands_wait_for_the_password(guarded):
    with Wire.to(guarded) as wire:
        assert wire.response(mc.packet(mc.SASL_LIST)).value == b"PLAIN"
        for mechanism, login in [(b"PLAIN", b"\0app\0wrong"), (b"PLAIN", PASSWORD), (b"PLAIN", b""),
                                 (b"CRAM-MD5", b"\0app\0" + PASSWORD)]:
            assert wire.response(mc.packet(mc.SASL_AUTH, mechanism, login)).status == mc.AUTH_ERROR
        assert wire.response(mc.set_packet(b"intruder", b"1")).status == mc.AUTH_ERROR
        assert wire.rest() == b""
    with Wire.to(guarded) as wire:
        assert wire.response(mc.packet(mc.SASL_AUTH, b"PLAIN", b"\0\0" + PASSWORD)).status == mc.OK
        assert wire.response(mc.packet(mc.GET, b"absent")).status == mc.NOT_FOUND


def test_an_unauthenticated_client_cannot_make_the_node_wait_for_a_large_value(guarded):
    with Wire.to(guarded) as wire:
        wire.send(b"set login 0 0 1000000\r\n")
        assert wire.rest() == b"CLIENT_ERROR unauthenticated\r\n"
    with Wire.to(guarded) as wire:
        header = mc.HEADER.pack(0x80, mc.SASL_AUTH, 5, 0, 0, 0, 1_000_000, 0, 0)
        assert wire.response(header).status == mc.INVALID
