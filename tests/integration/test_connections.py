"""Connections: their order, their ends and their number."""

import contextlib
import os
import resource
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import SANITIZED, wait_until
from harness.connections import DIALECTS, is_closed, read_exactly, read_to_end


@pytest.fixture(scope="module")
def cluster(make_module_cluster):
    return make_module_cluster(3, threads=4)


@pytest.mark.sanitize
def test_pipelines_on_many_threads_keep_their_order(cluster):
    def work(number):
        own = [f"order:{number}:{n}" for n in range(20)]
        with cluster[number % 3].resp() as client:
            for step in range(5):
                value = b"%d" % step * 10 ** step
                commands = [command for key in own for command in (
                    ("SET", key, "old"), ("DEL", key), ("GET", key), ("SET", key, value),
                    ("GET", key), ("INCR", "order:shared"))]
                replies = client.pipeline(commands)
                del replies[5::6]
                assert replies == [b"OK", 1, None, b"OK", value] * len(own)
            client.call("INFO")
        assert cluster[(number + 1) % 3].command("MGET", *own) == [value] * len(own)

    with ThreadPoolExecutor(12) as pool:
        list(pool.map(work, range(24)))
    assert cluster[0].command("GET", "order:shared") == b"2400"


@pytest.mark.sanitize
def test_a_client_that_writes_and_closes_has_its_writes_run(cluster):
    with cluster[0].socket(cluster[0].memcached_port) as connection:
        connection.sendall(b"".join(b"set gone:%d 0 0 1 noreply\r\nx\r\n" % n for n in range(5000)))
    keys = [f"gone:{n}" for n in range(5000)]
    wait_until(lambda: cluster[1].command("EXISTS", *keys) == 5000)


@pytest.mark.sanitize
def test_a_half_closed_client_gets_all_its_replies(cluster):
    value = os.urandom(300_000)
    cluster[0].command("SET", "half", value)
    for node in cluster:
        with node.socket() as connection:
            connection.sendall(b"GET half\r\n" * 40 + b"*2\r\n$3\r\nDEL\r\n$4\r\nha")
            connection.shutdown(socket.SHUT_WR)
            assert read_to_end(connection) == b"$300000\r\n%s\r\n" % value * 40


@pytest.mark.sanitize
def test_clients_that_vanish_with_requests_in_flight_leave_nothing_behind(cluster):
    cluster[0].command("MSET", *[word for n in range(30) for word in (f"v:{n}", b"x" * 50_000)])
    for _ in range(30):
        with cluster[0].socket() as connection:
            connection.sendall(b"".join(b"GET v:%d\r\n" % n for n in range(30)) * 5)
            connection.recv(1)
    wait_until(lambda: cluster[0].figure("connections") == 1)
    assert cluster[0].figure("client_buffer_bytes") < 100_000


def test_the_last_reply_survives_input_that_follows_a_quit(cluster):
    with cluster[0].socket() as connection:
        connection.sendall(b"QUIT\r\n" + b"SET after-quit 1\r\n" * 50_000)
        assert read_to_end(connection) == b"+OK\r\n"
    assert cluster[0].command("GET", "after-quit") is None


def test_requests_are_counted(cluster):
    node = cluster[2]
    before = node.info()
    with node.resp() as client:
        client.pipeline([("SET", "counted", 1), ("MGET", "counted", "absent", "counted")])
    after = node.info()
    change = {name: int(after[name]) - int(before[name])
              for name in ("hits", "misses", "writes", "requests", "connections_accepted")}
    assert change == dict(hits=2, misses=1, writes=1, requests=3, connections_accepted=2)


@pytest.mark.skipif(SANITIZED, reason="a sanitizer has its own memory")
def test_ten_thousand_idle_connections_cost_at_most_8_kib_each(make_cluster):
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard < 12_000:
        pytest.skip("needs a limit of 12,000 open files")
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    node = make_cluster(1)[0]
    before = node.memory_bytes()
    with contextlib.ExitStack() as stack:
        pairs = [(stack.enter_context(node.socket(dialect.port(node))), dialect)
                 for dialect in DIALECTS * 2500]
        for connection, dialect in pairs:
            connection.sendall(dialect.hello)
        for connection, dialect in pairs:
            assert read_exactly(connection, len(dialect.answer)) == dialect.answer
        assert node.figure("connections") == 10_001
        each = (node.memory_bytes() - before) / 10_000
        print(f"{each:.0f} bytes a connection")
        assert each <= 8192


@pytest.mark.asan
def test_a_client_past_max_connections_is_told_so_in_its_protocol(make_cluster):
    node = make_cluster(1, max_connections=3)[0]
    with node.resp() as first, node.resp() as second:
        wait_until(lambda: b"\nconnections:2\r" in first.call("INFO"))
        assert second.call("PING") == b"PONG"
        with node.resp() as third:
            assert third.call("PING") == b"PONG"
            for dialect in DIALECTS:
                with node.socket(dialect.port(node)) as connection:
                    connection.sendall(dialect.hello)
                    reply = read_to_end(connection)
                assert reply.startswith(dialect.error) and b"max number of clients" in reply
            with node.socket() as silent:
                assert b"max number of clients" in read_to_end(silent)
        wait_until(lambda: b"\nconnections:2\r" in first.call("INFO"))
        assert node.figure("connections_refused") >= 5
    node.wait_for_log("refusing clients")


def test_running_out_of_descriptors_delays_new_clients_and_recovers(make_cluster):
    node = make_cluster(1)[0]
    limits = resource.prlimit(node.pid, resource.RLIMIT_NOFILE)
    with node.resp() as old:
        old.call("SET", "kept", 1)
        resource.prlimit(node.pid, resource.RLIMIT_NOFILE, (3, limits[1]))
        with node.resp() as new:
            node.wait_for_log("cannot accept clients for now")
            assert old.call("INCR", "kept") == 2
            resource.prlimit(node.pid, resource.RLIMIT_NOFILE, limits)
            assert new.call("INCR", "kept") == 3


def test_clients_cannot_take_the_descriptors_that_peers_need(make_cluster):
    cluster = make_cluster(1, prefix=["prlimit", "--nofile=200"])
    with contextlib.ExitStack() as stack:
        first = stack.enter_context(cluster[0].resp())
        first.call("MSET", *[word for n in range(100) for word in (n, n)])
        for _ in range(200):
            stack.enter_context(cluster[0].socket())
        cluster[0].wait_for_log("refusing clients")
        newcomer = cluster.add(prefix=[])
        wait_until(lambda: (newcomer.settled_info() or {}).get("ring_members") == "2")
        assert newcomer.command("EXISTS", *range(100)) == 100


def test_an_idle_client_is_closed_and_a_busy_one_is_not(make_cluster):
    node = make_cluster(1, idle_timeout="1500ms")[0]
    with node.socket() as idle, node.resp() as busy:
        wait_until(lambda: b"connections_dropped:1" in busy.call("INFO"))
        assert is_closed(idle)


@pytest.mark.parametrize("files, most, limit", [("64:1024", None, 896), (1024, 50, 50)])
def test_the_limit_that_is_shown_is_the_one_in_force(make_cluster, files, most, limit):
    node = make_cluster(0, prefix=["prlimit", f"--nofile={files}"], max_connections=most).add()
    assert f"\nringcache_connections_limit {limit}\n" in node.http("/metrics").text
    assert node.figure("maxclients") == limit
    assert node.command("CONFIG", "GET", "maxclients") == [b"maxclients", b"%d" % limit]
    with node.socket(node.memcached_port) as memcached:
        memcached.sendall(b"stats\r\nstats settings\r\nquit\r\n")
        stats = read_to_end(memcached).decode()
    assert f" max_connections {limit}\r" in stats and f" maxconns {limit}\r" in stats

    with contextlib.ExitStack() as stack:
        first = stack.enter_context(node.resp())
        wait_until(lambda: b"connected_clients:1\r" in first.call("INFO"))
        for _ in range(limit):
            stack.enter_context(node.socket())
        node.wait_for_log(f"refusing clients: {limit} are connected")
