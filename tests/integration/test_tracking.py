"""CLIENT TRACKING over a cluster: every kind of change is told, and a fault invalidates all."""

import select

import pytest
from harness import wait_until
from harness.faults import thread_stopped
from harness.listening import listeners
from harness.native_client import Client, pb

PATIENT = {"request_timeout": "30s"}
EVERYTHING = (b"invalidate", None)


def named(*keys):
    return b"invalidate", [key.encode() for key in keys]


def memcached(node, request):
    with node.socket(node.memcached_port) as connection:
        connection.sendall(request.encode() + b"\r\n")
        assert connection.recv(100) in (b"STORED\r\n", b"OK\r\n")


def native(node, key):
    with Client(node.socket()) as client:
        assert client.call(delete={"key": key.encode()}).status == pb.STATUS_OK


WRITES = {
    "set": lambda node, key: node.command("SET", key, 2),
    "delete": native,
    "memcached": lambda node, key: memcached(node, f"set {key} 0 0 1\r\n2"),
    "expire": lambda node, key: node.command("EXPIRE", key, 100),
    "rename": lambda node, key: node.command("RENAME", key, "elsewhere"),
    "script": lambda node, key: node.command("EVAL", "redis.call('INCR', ARGV[1])", 0, key),
}


@pytest.mark.sanitize
@pytest.mark.parametrize("write", WRITES)
def test_a_write_through_any_node_and_protocol_invalidates_once(cluster, write):
    with listeners(cluster[0]) as (cache,):
        cache.ask("CLIENT", "TRACKING", "ON")
        for owner, writer in (cluster[0], cluster[1]), (cluster[1], cluster[2]), (cluster[2],) * 2:
            key, last = (cluster.key_owned_by(owner, name) for name in (write, "last"))
            writer.command("SET", key, 1)
            assert cache.ask("MGET", key, last)[0] == b"1"
            WRITES[write](writer, key)
            writer.pipeline([("SET", key, 3)])
            writer.command("SET", last, 1)
            assert [cache.next(), cache.next()] == [named(key), named(last)]


def test_reads_of_every_kind_are_tracked(cluster):
    a, b, c = (cluster.key_owned_by(node, "read") for node in cluster)
    reads = [[("SMEMBERS", a)], [("TYPE", a)], [("SUNION", b, a)], [("EVAL_RO", "", 1, a)],
             [("EVAL", "return redis.call('SCARD', KEYS[1])", 1, a)], [("EVAL_RO", "", 2, c, a)],
             [("MULTI",), ("PTTL", b), ("SCARD", a), ("EXEC",)]]
    with listeners(cluster[0]) as (cache,):
        cache.ask("CLIENT", "TRACKING", "ON", "OPTIN")
        for n, commands in enumerate(reads * 40):
            for command in ("CLIENT", "CACHING", "YES"), *commands:
                cache.ask(*command)
            cluster[n % 3].command("SADD", a, n)
            assert cache.next() == named(a)


def test_an_invalidation_never_overtakes_the_reply_that_it_makes_stale(cluster):
    key = cluster.key_owned_by(cluster[1], "raced")
    with listeners(cluster[0], cluster[1]) as (cache, writer):
        cache.ask("CLIENT", "TRACKING", "ON")
        for n in range(500):
            cache.socket.sendall(f"GET {key}\r\n".encode())
            writer.ask("SET", key, n)
            while isinstance(reply := cache.next(), tuple):
                pass
            assert reply == b"%d" % n or cache.next() == named(key)


def test_a_clients_own_write_is_told_with_its_reply_unless_it_has_noloop(cluster):
    key = cluster.key_owned_by(cluster[1], "own")
    with listeners(cluster[0], cluster[0]) as (cache, quiet):
        cache.ask("CLIENT", "TRACKING", "ON")
        quiet.ask("CLIENT", "TRACKING", "ON", "NOLOOP")
        for n in range(50):
            cache.ask("GET", key)
            cache.pushed()
            cache.ask("SET", key, n)
            assert cache.pushed() == [named(key)]
        cache.ask("GET", key)
        cache.ask("EVAL", "redis.call('INCR', KEYS[1])", 1, key)
        assert cache.pushed()[:1] == [named(key)]
        # The owner's news of those writes may still be on its way, so this takes another key.
        key = cluster.key_owned_by(cluster[1], "quiet")
        for command in ("GET", key), ("SET", key, "quiet"), ("GET", key), ("GET", f"{{{key}}}2"):
            quiet.ask(*command)
        for name in f"{{{key}}}2", key:
            cluster[2].command("SET", name, "loud")
            assert quiet.next() == named(name)


def test_broadcasts_follow_prefixes_and_a_redirect_finds_another_node(cluster):
    with listeners(*cluster[:2]) as (cache, ear):
        target = ear.ask("CLIENT", "ID")
        ear.subscribe("SUBSCRIBE", "__redis__:invalidate")
        assert b"does not exist" in cache.call("CLIENT", "TRACKING", "ON", "REDIRECT", 7)[1]
        cache.ask("CLIENT", "TRACKING", "ON", "BCAST", "PREFIX", "user:", "REDIRECT", target)
        for node in cluster:
            key = cluster.key_owned_by(node, "user:")
            cluster[2].pipeline([("SET", "other", 1), ("SET", key, 1)])
            assert ear.next() == named(key)
        ear.ask("QUIT")
        wait_until(lambda: cluster[2].command("SET", key, 2) and cache.pushed()[:1] == [
            (b"tracking-redir-broken", target)], "the news that the redirect is broken")


def test_expiry_eviction_and_flushes_invalidate(make_cluster):
    cluster = make_cluster(2, memory="8mb", copies=1, **PATIENT)
    key = cluster.key_owned_by(cluster[1])
    with listeners(cluster[0]) as (cache,):
        cache.ask("CLIENT", "TRACKING", "ON")
        cluster[1].command("SET", key, 1, "PX", 1000)
        assert cache.ask("GET", key) == b"1" and cache.next() == named(key)
        cluster[1].command("SET", key, 1)
        assert cache.ask("EXISTS", key) == 1
        for n in range(200):
            cluster[1].pipeline([words for i in range(500) for words in (
                ("SET", f"{{{key}}}{n}:{i}", b"x" * 1000), ("STRLEN", f"{{{key}}}{n}:{i}"))])
            if pushes := cache.pushed():
                break
        assert pushes == [named(key)] and cache.ask("EXISTS", key) == 0
        memcached(cluster[1], "flush_all 1")
        assert cache.next() == EVERYTHING
        cluster[1].command("FLUSHDB")
        assert cache.next() == EVERYTHING
    wait_until(lambda: cluster.figures("tracking_total_keys") == [0, 0], "the owners to forget")


def test_a_key_is_still_watched_after_a_join_a_leave_and_a_kill(make_cluster):
    cluster = make_cluster(3, **PATIENT)
    keys = [f"key:{n}" for n in range(200)]

    def check(fault, writer):
        cluster[0].command("MSET", *(word for key in keys for word in (key, "old")))
        wait_until(lambda: not cache.pushed() and cache.ask("MGET", *keys) and not cache.pushed(),
                   "a quiet cache")
        fault()
        cluster.wait_settled()
        writer.command("MSET", *(word for key in keys for word in (key, "new")))
        cached = {key.encode() for key in keys}
        while cached:
            cached -= set(cache.next()[1] or cached)

    with listeners(cluster[0]) as (cache,):
        cache.ask("CLIENT", "TRACKING", "ON")
        check(cluster.add, cluster[1])
        check(cluster[1].stop, cluster[2])
        check(cluster[2].kill, cluster[3])


def test_a_frozen_owner_invalidates_all_even_ahead_of_a_reply_that_waits_for_it(make_cluster):
    cluster = make_cluster(2, quorum=2, **PATIENT)
    with listeners(cluster[0]) as (cache,):
        cache.ask("CLIENT", "TRACKING", "ON")
        key = cluster.key_owned_by(cluster[1])
        cluster[1].pause()
        cache.socket.sendall(f"GET {key}\r\n".encode())
        assert [cache.next(), cache.next()] == [named(key), EVERYTHING]
        cluster[1].resume()


def test_a_lone_node_whose_broker_is_stuck_invalidates_all(make_cluster):
    node = make_cluster(1, threads=2)[0]
    with listeners(node, node) as caches:
        for cache in caches:
            cache.ask("CLIENT", "TRACKING", "ON")
        with thread_stopped(node, "worker 0"):
            told, _, _ = select.select([cache.socket for cache in caches], [], [], 60)
            assert [cache.next() for cache in caches if cache.socket in told] == [EVERYTHING]
