"""RESP against a three-node cluster, where a comparison with redis-server cannot tell."""

import random
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import MIB, RespError, wait_until
from harness.resp_wire import Wire, encode

pytestmark = pytest.mark.sanitize


@pytest.fixture
def client(cluster):
    with cluster[0].resp() as connection:
        yield connection


@pytest.fixture
def other(cluster):
    with cluster[1].resp() as connection:
        yield connection


def test_values_around_every_buffer_boundary_come_back_exact(cluster):
    rng = random.Random(1)
    data = rng.randbytes(MIB)
    sizes = {0, MIB}
    for power in range(21):
        # Far enough below for the value with its command, or its record, to end on the boundary.
        sizes |= {2**power + step for step in (-48, -40, -32, -24, -16, -9, -3, -2, -1, 0, 1)}
    sizes |= {10**power + step for power in range(7) for step in (-1, 0)}
    with cluster[0].resp() as a, cluster[1].resp() as b, cluster[2].resp() as c:
        for size in sorted(size for size in sizes if 0 <= size <= MIB):
            writer, *readers = rng.sample([a, b, c], 3)
            key, value = f"edge:{size}", data[MIB - size:]
            assert writer.call("SET", key, value) == b"OK"
            assert readers[0].call("GET", key) == value, size
            assert readers[1].pipeline([("MGET", key, "absent"), ("DEL", key)]) == [
                [value, None], 1], size


def test_keys_are_any_bytes_up_to_64_kib(client, other):
    keys = [b"", bytes(range(256)), b"k" * 65536]
    assert client.call("MSET", *(word for key in keys for word in (key, len(key)))) == b"OK"
    assert other.call("MGET", *keys) == [b"0", b"256", b"65536"]
    assert set(keys) <= set(other.call("KEYS", "*"))
    with pytest.raises(RespError, match="at most 65536 bytes"):
        client.call("MSET", "short", 1, b"k" * 65537, 1)
    assert client.call("EXISTS", "short") == 0


def test_pipelined_writes_leave_the_last_state(client, other):
    keys = [f"order:{n}" for n in range(300)]
    client.pipeline([command for n, key in enumerate(keys) for command in [
        ("SET", key, "old"), ("DEL", key, keys[n - 1] + "x"), ("APPEND", key, n)]])
    assert other.call("MGET", *keys) == [b"%d" % n for n in range(300)]


def test_a_reply_has_the_version_and_database_of_its_command(cluster):
    key = cluster.key_owned_by(cluster[1], "absent")
    with Wire(cluster[0].socket()) as wire:
        commands = [("GET", key), ("HELLO", 3), ("GET", key), ("SELECT", 5), ("SET", key, 5),
                    ("RESET",), ("GET", key)]
        before, hello, after, *_, reset = wire.exchange([b"".join(encode(*c) for c in commands)], 7)
    assert (before, after, reset) == (("$", None), ("_", b""), ("$", None))
    fields = dict(zip((name for _, name in hello[1][::2]), hello[1][1::2]))
    assert hello[0] == "%" and fields.pop(b"id")[0] == ":"
    assert fields == {b"server": ("$", b"redis"), b"version": ("$", b"7.2.0"), b"proto": (":", 3),
                      b"mode": ("$", b"standalone"), b"role": ("$", b"master"),
                      b"modules": ("*", [])}


def test_expiry_is_the_same_through_every_node(cluster, client):
    for owner in cluster:
        key = cluster.key_owned_by(owner, "when")
        client.call("SET", key, 1, "PXAT", 7_258_118_400_123)
        assert [n.command("PEXPIRETIME", key) for n in cluster] == [7_258_118_400_123] * 3
        client.call("PEXPIRE", key, 20)
        wait_until(lambda: all(node.command("GET", key) is None for node in cluster), "expiry")


def test_the_latest_possible_expiry_does_not_wrap_round(cluster, client):
    for owner in cluster:
        key = cluster.key_owned_by(owner, "far")
        client.call("SET", key, 1, "PXAT", 2**63 - 1)
        assert client.call("TTL", key) > 1000 * 365 * 86400


def test_sweeps_see_the_writes_before_them_and_only_their_database(client, other):
    keys = {b"sweep:%d" % n for n in range(200)}
    other.call("SET", "sweep:elsewhere", 1)
    *_, listed, count, _, after = client.pipeline([
        ("SELECT", 7), *(("SET", key, 1) for key in keys), ("KEYS", "sweep:*"), ("DBSIZE",),
        ("FLUSHDB",), ("DBSIZE",)])
    assert (sorted(listed), count, after) == (sorted(keys), 200, 0)
    assert other.call("GET", "sweep:elsewhere") == b"1"


def test_sweeps_run_in_their_place_in_a_transaction(client):
    assert client.pipeline([
        ("SELECT", 8), ("MULTI",), ("SET", "a", 1), ("DBSIZE",), ("SET", "b", 2), ("KEYS", "b"),
        ("FLUSHDB",), ("SCAN", 0), ("PING",), ("GET", "a"), ("EXEC",),
    ])[-1] == [b"OK", 1, b"OK", [b"b"], b"OK", [b"0", []], b"PONG", None]


def test_one_crowded_slot_is_scanned_in_bounded_pages(client, other):
    keys = {b"{crowd}%0100d" % n for n in range(20_000)}
    client.call("SELECT", 9)
    other.call("SELECT", 9)
    client.call("MSET", *(word for key in keys for word in (key, 1)))
    for count, most in ((10, 1000), (10**9, 16_000)):
        cursor, seen = 0, []
        while not seen or cursor:
            client, other = other, client
            text, page = client.call("SCAN", cursor, "COUNT", count, "TYPE", "string")
            cursor = int(text)
            assert len(page) <= most and cursor < 2**53
            seen += page
        assert sorted(seen) == sorted(keys)
    assert len(client.call("KEYS", "*7")) == 2000
    client.call("HSET", "{crowd}hash", "field", 1)
    cursor, hashes = client.call("SCAN", 0, "TYPE", "hash")
    while cursor != b"0":
        cursor, page = client.call("SCAN", cursor, "TYPE", "hash")
        hashes += page
    assert hashes == [b"{crowd}hash"]
    client.call("FLUSHDB")


def test_a_transaction_in_one_slot_is_atomic(cluster):
    def move(node):
        with node.resp() as client:
            for _ in range(20):
                replies = client.pipeline([("MULTI",), ("INCR", "{bank}a"), ("DECR", "{bank}b"),
                                           ("EXEC",), ("MGET", "{bank}a", "{bank}b")] * 10)
                assert all(int(a) + int(b) == 0 for a, b in replies[3::5] + replies[4::5])
    with ThreadPoolExecutor() as pool:
        list(pool.map(move, [*cluster, *cluster]))
    assert cluster[0].command("GET", "{bank}a") == b"1200"


def test_watch_makes_read_and_write_one_step(cluster):
    def count(node):
        with node.resp() as client:
            done = 0
            while done < 30:
                _, old = client.pipeline([("WATCH", "watched"), ("GET", "watched")])
                done += client.pipeline([("MULTI",), ("SET", "watched", int(old or 0) + 1),
                                         ("EXEC",)])[-1] == [b"OK"]
    with ThreadPoolExecutor() as pool:
        list(pool.map(count, cluster))
    assert cluster[0].command("GET", "watched") == b"90"


@pytest.mark.parametrize("present, meanwhile, runs", [
    (True, [("GET", "w")], True), (False, [("GET", "w")], True),
    (True, [("SET", "w", 1)], False), (True, [("DEL", "w")], False),
    (True, [("EXPIRE", "w", 1000)], False), (True, [("FLUSHDB",)], False),
    (False, [("SET", "w", 1)], False), (False, [("SET", "w", 1), ("DEL", "w")], False),
    (False, [("SET", "w", 1), ("FLUSHDB",)], False)])
def test_watch_sees_another_clients_change(client, other, present, meanwhile, runs):
    client.pipeline([("SET", "w", 1) if present else ("DEL", "w"), ("WATCH", "w")])
    for command in meanwhile:
        other.call(*command)
    replies = client.pipeline([("MULTI",), ("SET", "w", "mine"), ("EXEC",), ("GET", "w")])
    assert (replies[2] == [b"OK"]) == (replies[3] == b"mine") == runs


def test_watch_sees_a_key_expire(client, other):
    watch = [("UNWATCH",), ("SET", "w", 1, "PX", 100), ("WATCH", "w"), ("EXISTS", "w")]
    wait_until(lambda: client.pipeline(watch) == [b"OK"] * 3 + [1], "a watch on the live key")
    wait_until(lambda: not other.call("EXISTS", "w"), "expiry")
    assert client.pipeline([("MULTI",), ("PING",), ("EXEC",)])[-1] is None


def test_renames_msetnx_and_watch_take_keys_of_any_slots(client, other):
    client.call("DEL", "p", "q", "z")
    client.call("MSET", "x", "first", "y", "second")
    assert client.pipeline([
        ("RENAMENX", "x", "y"), ("RENAME", "x", "z"), ("MSETNX", "p", 1, "y", 1),
        ("MGET", "x", "y", "z", "p"), ("MSETNX", "p", 1, "q", 1)]) == [
        0, b"OK", 0, [None, b"second", b"first", None], 1]
    transaction = [("MULTI",), ("INCR", "p"), ("INCR", "q"), ("EXEC",)]
    client.call("WATCH", "y", "z")
    assert client.pipeline(transaction)[-1] == [2, 2]
    client.call("WATCH", "y", "z")
    other.call("SET", "z", "changed")
    assert client.pipeline(transaction)[-1] is None
    assert client.call("MGET", "p", "q") == [b"2", b"2"]


def test_info_and_ring(cluster, client):
    text = client.call("INFO")
    assert text.count(b"\n") == text.count(b"\r\n")
    names = [line.split(b":")[0] for line in text.splitlines() if b":" in line]
    assert len(names) == len(set(names))
    info = cluster[0].info()
    assert {"redis_version": "7.2.0", "loading": "0", "role": "master", "cluster_enabled": "0",
            "ring_members": "3"}.items() <= info.items()
    assert {"ringcache_version", "ring_owned_keys", "ring_copy_keys", "used_memory"} <= set(info)
    assert client.call("INFO", "Cluster") == b"# Cluster\r\ncluster_enabled:0\r\n"
    assert client.call("RING", "MEMBERS") == [b"n1", b"n2", b"n3"]
    owners = cluster[0].owners("key")
    assert len(set(owners)) == 2 and all(node.owners("key") == owners for node in cluster)


def test_what_clients_send_on_connecting(client):
    """twemproxy 460: an unknown command closed the connection."""
    assert client.pipeline([
        ("client", "setinfo", "LIB-NAME", "lib"), ("CLIENT", "SETINFO", "lib-ver", "1.2"),
        ("CLIENT", "SETNAME", "me"), ("CONFIG", "GET", "save"), ("CONFIG", "GET", "DATAB*"),
        ("CONFIG", "GET", "copies"),
    ]) == [b"OK"] * 3 + [[b"save", b""], [b"databases", b"16"], [b"copies", b"2"]]
    fields = dict(field.split(b"=") for field in client.call("CLIENT", "INFO").split())
    assert (fields[b"name"], fields[b"lib-name"], fields[b"lib-ver"]) == (b"me", b"lib", b"1.2")
    assert int(fields[b"id"]) == client.call("CLIENT", "ID")
    assert abs(int(client.call("TIME")[0]) - time.time()) < 100
    for command in [("CLIENT", "REPLY", "off"), ("CLIENT", "MAINT_NOTIFICATIONS", "on"),
                    ("CLUSTER", "NODES"), ("SENTINEL", "MASTERS"), ("BLPOP", "jobs", 0),
                    ("XADD", "s", "*", "f", "v"), ("FCALL", "f", 0), ("CONFIG", "SET", "a", 1)]:
        with pytest.raises(RespError, match="^ERR "):
            client.call(*command)
    assert client.pipeline([("PING",), ("QUIT",)]) == [b"PONG", b"OK"]
    with pytest.raises(ConnectionError):
        client.read()
