"""Bad input, limits and the password, over RESP."""

import struct

import pytest
from harness import MIB, RespError
from harness.resp_wire import Wire, encode

pytestmark = pytest.mark.asan
NODE_OPTIONS = {"max_value": "1mb"}  # so that a value over the limit is small
PASSWORD = "correct horse"
OK, PONG = ("+", b"OK"), ("+", b"PONG")


@pytest.fixture
def wire(node):
    with Wire(node.socket()) as connection:
        yield connection


@pytest.fixture(scope="module")
def guarded(make_module_cluster):
    return make_module_cluster(1, password=PASSWORD)[0]


def is_error(reply, text):
    return reply[0] == "-" and text.encode() in reply[1]


def test_an_oversized_value_is_skipped_and_answered_once(node, wire):
    body = encode("SET", "big", "injected") * (MIB // 30)
    _, refused, kept = wire.exchange(
        [encode("SET", "big", "old"), encode("SET", "big", body, "EX", 9), encode("GET", "big")], 3)
    assert is_error(refused, "--max-value") and kept == ("$", b"old")
    assert is_error(wire.call("APPEND", "big", bytes(MIB - 2)), "--max-value")
    assert is_error(wire.call("SETRANGE", "big", MIB, "x"), "--max-value")
    assert wire.call("GET", "big") == ("$", b"old")


def test_an_oversized_value_is_not_buffered(node, wire):
    wire.socket.sendall(b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$%d\r\n" % (64 * MIB))
    assert is_error(wire.read(), "--max-value")
    wire.socket.sendall(bytes(60 * MIB))
    assert node.figure("client_buffer_bytes") < 8 * MIB
    assert wire.exchange([bytes(4 * MIB), b"\r\nPING\r\n"], 1) == [PONG]


def test_an_oversized_value_spoils_its_transaction(wire):
    commands = [("MULTI",), ("SET", "tx", 1), ("SET", "big", bytes(MIB + 1)), ("EXEC",),
                ("GET", "tx")]
    _, _, refused, aborted, value = wire.exchange([encode(*c) for c in commands], 5)
    assert is_error(refused, "--max-value") and is_error(aborted, "EXECABORT")
    assert value == ("$", None)


def test_too_many_arguments_or_bytes_are_refused_and_the_connection_goes_on(wire):
    many = b"*262145\r\n" + b"$1\r\nx\r\n" * 262145
    large = [b"*141\r\n$4\r\nMSET\r\n"] + [encode("pair", bytes(MIB))[4:]] * 70
    first, second, value = wire.exchange([many, *large, encode("GET", "pair")], 3)
    assert is_error(first, "262144 arguments") and is_error(second, "larger than")
    assert value == ("$", None)
    assert wire.call("EXISTS", *["absent"] * 262143) == (":", 0)


def test_a_transaction_has_a_limit(wire):
    commands = encode("INCR", "queued") * 100_001
    replies = wire.exchange([b"MULTI\r\n", commands, b"EXEC\r\n"], 100_003)
    assert replies[-3] == ("+", b"QUEUED") and is_error(replies[-2], "100000 commands")
    assert is_error(replies[-1], "EXECABORT") and wire.call("EXISTS", "queued") == (":", 0)


def test_a_short_transaction_cannot_ask_for_a_vast_reply(wire):
    wire.exchange([b"MULTI\r\n" + b"COMMAND\r\n" * 20_000], 20_001)
    wire.socket.sendall(b"EXEC\r\nQUIT\r\n")
    reply = wire.rest()
    assert len(reply) < 20 * MIB and reply.endswith(b"too large\r\n+OK\r\n")


@pytest.mark.parametrize("data", [
    b"*x\r\n", b"*99999999999\r\n", b"*" + b"1" * 100, b"*1\r\n:1\r\n", b"*1\r\n$-1\r\n",
    b"*1\r\n$99999999999\r\n", b"*1\r\n$4\r\nPINGxx", b"*1\n", b'ECHO "open\r\n', b"ECHO 'a'b\r\n",
    b"x" * 65536], ids=lambda data: repr(data[:24]))
def test_a_malformed_frame_gets_an_error_after_earlier_replies(wire, data):
    wire.socket.sendall(b"PING\r\n" + data)
    assert wire.read() == PONG and is_error(wire.read(), "ERR Protocol error")
    assert wire.rest() == b""


@pytest.mark.parametrize("byte, shown", [(b"f", b"f"), (b"\r", b"\\r"), (b"\xff", b"\\xff")])
def test_the_error_names_what_came_in_place_of_an_argument(wire, byte, shown):
    wire.socket.sendall(b"*2\r\n$3\r\nGET\r\n%soo\r\n" % byte)
    assert wire.rest() == b"-ERR Protocol error: expected '$', got '%s'\r\n" % shown


def test_a_truncated_command_does_not_run(node, wire):
    wire.socket.sendall(encode("SET", "truncated", "value")[:-1])
    wire.socket.shutdown(1)
    assert wire.rest() == b"" and node.command("EXISTS", "truncated") == 0


def test_a_clients_bytes_cannot_forge_a_reply(wire):
    evil = b"x\r\n+OK\r\n\x1b[2J%n\xff" * 50
    for command in [(evil, evil), ("CLIENT", evil), ("HELLO", 3, evil), ("EXPIRE", "k", 1, evil),
                    ("CLIENT", "SETINFO", evil, 1), ("CLIENT", "SETNAME", evil)]:
        (kind, text), after = wire.exchange([encode(*command), b"PING\r\n"], 2)
        assert kind == "-" and text.decode().isprintable() and len(text) < 600 and after == PONG


def test_a_pattern_cannot_take_exponential_time(node):
    node.command("SET", "a" * 60_000, 1)
    assert node.command("KEYS", "a*" * 2000 + "b") == []
    assert node.command("KEYS", "a*" * 2000 + "a") == [b"a" * 60_000]
    with pytest.raises(RespError, match="at most 4096 bytes"):
        node.command("SCAN", 0, "MATCH", "*" * 4097)


@pytest.mark.parametrize("start, answer, port", [
    (b"POST / HTTP/1.1\r\nHost: a\r\n\r\n", b"HTTP/1.0 400", "http_port"),
    (b"GET /metrics HTTP/1.1\r\n", b"HTTP/1.0 400", "http_port"),
    (b"SET /stray HTTP/1.1\r\n", b"HTTP/1.0 400", "http_port"),
    (b"Host: a\r\n", b"HTTP/1.0 400", "http_port"),
    (b"set k 0 0 13\r\n", b"SERVER_ERROR", "memcached_port"),
    (b"ms k 13 T0\r\n", b"SERVER_ERROR", "memcached_port"),
    (b"version\r\n", b"SERVER_ERROR", "memcached_port"),
    (struct.pack("!BB22x", 0x80, 0x0b), b"\x81\x0b", "memcached_port"),
    (b"RINGCACHE-PEER 1 plain\r\n", b"-ERR", "peer_port")])
def test_another_protocol_is_told_its_port_and_runs_nothing(node, wire, start, answer, port):
    wire.socket.sendall(start + b"\r\nSET /stray 1\r\n")
    reply = wire.rest()
    assert reply.startswith(answer) and b"port %d" % getattr(node, port) in reply
    assert node.command("EXISTS", "/stray") == 0


def test_nothing_runs_before_the_password(guarded):
    with Wire(guarded.socket()) as wire:
        for command in [("SET", "k", 1), ("PING",), ("INFO",), ("MULTI",), ("FLUSHALL",),
                        ("CONFIG", "GET", "*"), ("RING", "MEMBERS"), ("HELLO", 3)]:
            assert is_error(wire.call(*command), "NOAUTH"), command
        for command in [("AUTH", PASSWORD[:-1]), ("AUTH", PASSWORD + "\0"), ("AUTH", ""),
                        ("AUTH", "admin", PASSWORD), ("HELLO", 3, "AUTH", "default", "wrong")]:
            assert is_error(wire.call(*command), "WRONGPASS"), command
            assert is_error(wire.call("GET", "k"), "NOAUTH")
    assert guarded.command("EXISTS", "k") == 0


@pytest.mark.parametrize("login", [("AUTH", PASSWORD), ("AUTH", "default", PASSWORD),
                                   ("HELLO", 3, "setname", "me", "auth", "default", PASSWORD)])
def test_the_password_opens_the_connection_until_reset(guarded, login):
    with Wire(guarded.socket()) as wire:
        commands = [login, ("SET", "large", bytes(100_000)), ("RESET",), ("GET", "large")]
        welcome, stored, _, refused = wire.exchange([b"".join(encode(*c) for c in commands)], 4)
        assert welcome[0] != "-" and stored == OK and is_error(refused, "NOAUTH")


@pytest.mark.parametrize("data", [b"*2\r\n$4\r\nAUTH\r\n$20000\r\n", b"*1\r\n$2000000\r\n",
                                  b"*300000\r\n", b"x" * 16384], ids=lambda data: repr(data[:24]))
def test_an_unauthenticated_client_cannot_send_much(guarded, data):
    with Wire(guarded.socket()) as wire:
        wire.socket.sendall(data)
        assert is_error(wire.read(), "uthentication required") and wire.rest() == b""


def test_the_password_is_never_shown(guarded):
    shown = [guarded.command("INFO", "everything"), *guarded.command("CONFIG", "GET", "*"),
             guarded.log().encode()]
    assert b"password-file" in shown and not any(PASSWORD.encode() in text for text in shown)
