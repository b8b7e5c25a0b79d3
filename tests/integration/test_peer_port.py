"""The peer port answers wrong, malformed and oversized input clearly, and the cluster goes on."""

import contextlib
import random
import socket
import struct

import pytest
from harness import peer_wire, wait_until
from harness.connections import frame, is_closed, receive
from harness.peer_wire import GREETING, answer, greet, opening

pytestmark = pytest.mark.asan


@pytest.fixture(scope="module")
def pair(make_module_cluster):
    return make_module_cluster(2)


@pytest.fixture
def target(pair):
    """A node that must still forward to its peer, and hold on to it, after the test."""
    yield pair[0]
    key = pair.key_owned_by(pair[1])
    assert pair[0].command("SET", key, "still here") == b"OK"
    assert pair[1].command("GET", key) == b"still here"
    assert "is dead" not in pair[0].log() + pair[1].log()


def all_until_closed(connection):
    return receive(connection, 1 << 30)


@pytest.mark.parametrize("sent, starts, names", [
    (b"*1\r\n$4\r\nPING\r\n", b"-ERR ", b"--port"),
    (b"get key\r\n", b"SERVER_ERROR ", b"--memcached-port"),
    (b"GET /metrics HTTP/1.1\r\n\r\n", b"HTTP/1.0 400", b"--http-port"),
    (b"RINGCACHE-PEER " + b"1" * 200, b"-ERR ", b"--port"),
], ids=["resp", "memcached", "http", "endless greeting"])
def test_a_client_is_told_which_port_it_wants(target, sent, starts, names):
    with target.socket(target.peer_port) as connection:
        connection.sendall(sent)
        reply = all_until_closed(connection)
    assert reply.startswith(starts) and b"peer port" in reply and names in reply
    target.wait_for_log("not a ringcache node")
    assert target.log().count("not a ringcache node") <= 2, "the log is rate-limited"


@pytest.mark.parametrize("changes, verdict, logged", [
    ({"cluster": '"other\\n"'}, "WRONG_CLUSTER", 'of cluster "other\\n"'),
    ({"recipient_id": 99}, "WRONG_RECIPIENT", "the address was reused"),
    ({"purpose": "PURPOSE_LINK"}, "WRONG_RECIPIENT", ""),
    ({"version": 9, "oldest_version": 8}, "WRONG_VERSION", ""),
    ({"purpose": 77}, "UNKNOWN_PURPOSE", ""),
    ({"sender_id": 0}, "MALFORMED", ""),
])
def test_a_wrong_opening_is_refused_with_who_is_there(target, changes, verdict, logged):
    with greet(target) as connection:
        connection.sendall(opening(target, **changes))
        got = answer(connection)
        assert all_until_closed(connection) == b""
    assert got["verdict"] == f"VERDICT_{verdict}"
    assert (got["name"], got["cluster"]) == (target.name, target.options["cluster"])
    target.wait_for_log(logged)


def test_a_newer_release_is_let_in_byte_by_byte(target):
    unknown_field = b"\xfa\x07\x03new"
    with target.socket(target.peer_port) as connection:
        for byte in b"RINGCACHE-PEER 2 plain and more\r\n" + frame(
                opening(target, version=2)[4:] + unknown_field):
            connection.sendall(bytes([byte]))
        assert receive(connection, len(GREETING)) == GREETING
        assert answer(connection)["verdict"] == "VERDICT_ACCEPTED"


def test_a_tunnel_leads_only_to_another_member(target, pair):
    own_id, peer_id = map(peer_wire.member_id, pair)
    for target_id, verdict in (99, "NO_TUNNEL"), (own_id, "NO_TUNNEL"), (peer_id, "ACCEPTED"):
        with greet(target) as connection:
            connection.sendall(opening(target, purpose="PURPOSE_TUNNEL", recipient_id=own_id,
                                       target_id=target_id))
            assert answer(connection)["verdict"] == f"VERDICT_{verdict}"


def test_claimed_sizes_are_refused_or_not_believed(target):
    before = target.memory_bytes()
    call = opening(target)
    with greet(target) as connection:
        connection.sendall(b"\xff\xff\xff\xff")
        assert answer(connection)["verdict"] == "VERDICT_MALFORMED"
    with greet(target) as connection:
        connection.sendall(call + b"\xff\xff\xff\xff")
        answer(connection)
        assert all_until_closed(connection) == b""
    with contextlib.ExitStack() as stack:
        for _ in range(50):
            connection = stack.enter_context(greet(target))
            connection.sendall(call + struct.pack(">I", 8 << 20) + b"only this much")
            assert receive(connection, 4)
        assert target.memory_bytes() < before + (64 << 20)


def test_truncated_and_damaged_input_harms_nothing(target):
    link = opening(target, purpose="PURPOSE_LINK", recipient_id=peer_wire.member_id(target))
    seeded = random.Random(1)
    inputs = []
    for whole in GREETING + opening(target) + frame(b"\x08\x01\x10\x06"), GREETING + link:
        inputs += [whole[:size] for size in range(len(whole))]
        inputs += [whole + seeded.randbytes(seeded.randrange(300)) for _ in range(30)]
        for _ in range(100):
            at = seeded.randrange(len(whole))
            inputs.append(whole[:at] + seeded.randbytes(1) + whole[at + 1:])
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        for sent in inputs + [bytes(65000)]:
            udp.sendto(sent, (target.host, target.peer_port))
            with target.socket(target.peer_port) as connection:
                with contextlib.suppress(OSError):  # the node may have closed it already
                    connection.sendall(sent)
                    connection.shutdown(socket.SHUT_WR)
                assert is_closed(connection)


def test_idle_connections_are_closed_and_lock_nobody_out(target):
    with contextlib.ExitStack() as stack:
        idle = [stack.enter_context(target.socket(target.peer_port)) for _ in range(300)]
        assert peer_wire.member_id(target)
        target.wait_for_log("too many connections are opening")
        assert [all_until_closed(connection) for connection in idle] == [b""] * 300


def test_joining_a_client_port_says_what_to_do(target, make_cluster):
    wrong = [target.address, target.memcached_address, target.http_address]
    lost = make_cluster(0)
    for node, address in [(lost.add(join=address), address) for address in wrong]:
        wait_until(lambda: any(address in line and "--peer-port" in line
                               for line in node.log().splitlines()), f"advice on {address}")
