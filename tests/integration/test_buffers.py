"""Bounds on the memory that clients can hold: slow readers, vast replies and huge pipelines."""

import contextlib
import os
import resource
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import MIB, SANITIZED, Resp, RespError, wait_until
from harness import memcached_wire as mc
from harness.connections import PREFACE, frame, is_closed, read_exactly
from harness.native_client import pb

unsanitized = pytest.mark.skipif(SANITIZED, reason="a sanitizer has its own memory")


def deaf_socket(node, port=None):
    """One that takes little from the server, so that the kernel does not hide the backlog."""
    connection = node.socket(port)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
    return connection


@pytest.fixture(scope="module")
def stocked(make_module_cluster):
    cluster = make_module_cluster(3, memory="64mb", slow_client_timeout="5s")
    values = {b"big:%d" % n: os.urandom(1_000_000) for n in range(20)}
    values.update({b"mid:%d" % n: os.urandom(100_000) for n in range(100)})
    with cluster[0].resp() as client:
        assert set(client.pipeline([("SET", *item) for item in values.items()])) == {b"OK"}
    return cluster, values


ASKINGS = {
    "gets": lambda keys: b"".join(Resp.encode("GET", key) for key in keys),
    "mget": lambda keys: Resp.encode("MGET", *keys),
    "memcached": lambda keys: b"get " + b" ".join(keys) + b"\r\n",
}


@unsanitized
@pytest.mark.alone
@pytest.mark.parametrize("form,prefix", [("gets", b"big"), ("mget", b"big"), ("memcached", b"big"),
                                         pytest.param("mget", b"mid", marks=pytest.mark.slow)])
def test_fifty_clients_that_ask_for_2_gb_each_and_read_nothing(stocked, form, prefix):
    """redis 4496: buffers for slow clients evicted every key."""
    cluster, values = stocked
    node = cluster[0]
    keys = [key for key in values if key.startswith(prefix)]
    request = ASKINGS[form](keys * (2_000_000_000 // sum(len(values[key]) for key in keys)))
    before = node.info()
    with contextlib.ExitStack() as stack:
        for _ in range(50):
            port = node.memcached_port if form == "memcached" else node.port
            stack.enter_context(deaf_socket(node, port)).sendall(request)
        other = stack.enter_context(node.resp())

        def dealt_with():
            if other.call("INCR", "served") < 1 or other.call("GET", keys[0]) != values[keys[0]]:
                pytest.fail("another client got a wrong reply")
            info = node.info()
            if form == "gets":
                return int(info["connections_dropped"]) - int(before["connections_dropped"]) == 50
            failed = int(info["failed_operations"]) > int(before["failed_operations"])
            return failed and int(info["client_buffer_bytes"]) < 8 * MIB
        wait_until(dealt_with, "the greedy clients to be dropped or refused", timeout=120)
    peaks = [each.memory_bytes("VmHWM") // MIB for each in cluster]
    print(f"peaks of {peaks} MiB")
    assert max(peaks) < 400
    assert node.command("MGET", *values) == list(values.values())


def test_a_reply_too_large_gets_an_error_and_the_connection_goes_on(stocked):
    cluster, values = stocked
    with cluster[1].resp() as client:
        vast, large = client.pipeline([("MGET", *[b"big:1", b"big:2"] * 100),
                                       ("MGET", *[b"big:1", b"big:2"] * 20)])
    assert isinstance(vast, RespError) and "fewer keys" in str(vast)
    assert large == [values[b"big:1"], values[b"big:2"]] * 20


@pytest.mark.sanitize
def test_a_reader_that_keeps_up_gets_everything_and_one_that_stops_is_dropped(stocked):
    cluster, values = stocked
    node = cluster[2]
    with deaf_socket(node) as stopped, node.resp() as reader:
        stopped.sendall(b"GET big:3\r\n" * 100)
        assert reader.pipeline([("GET", key) for key in [*values] * 3]) == [*values.values()] * 3
        node.wait_for_log("dropped client %s:%d" % stopped.getsockname())
        assert is_closed(stopped)
    node.wait_for_log("--slow-client-timeout")


@pytest.mark.asan
def test_a_reader_that_stops_is_dropped_in_the_other_protocols_too(make_cluster):
    node = make_cluster(1, slow_client_timeout="500ms")[0]
    node.command("SET", "big", bytes(MIB))
    native_get = frame(pb.Request(id=1, get={"key": b"big"}).SerializeToString())
    with contextlib.ExitStack() as stack:
        stopped = []
        for port, requests in [(node.port, PREFACE + native_get * 100),
                               (node.memcached_port, b"mg big v\r\n" * 100),
                               (node.memcached_port, mc.packet(mc.GET, b"big") * 100)]:
            stopped.append(stack.enter_context(deaf_socket(node, port)))
            stopped[-1].sendall(requests)
        for connection in stopped:
            node.wait_for_log("dropped client %s:%d" % connection.getsockname())
            assert is_closed(connection)
    assert node.command("STRLEN", "big") == MIB


@unsanitized
def test_writes_for_a_copy_that_reads_nothing_cost_no_key(make_cluster):
    """redis 9688: buffers for slow peers evicted every key."""
    cluster = make_cluster(2, memory="64mb")
    owner, kept = cluster[0], [f"kept:{n}" for n in range(1000)]
    owner.command("MSET", *(word for key in kept for word in (key, bytes(20_000))))
    write = Resp.encode("SET", cluster.key_owned_by(owner), bytes(MIB))

    def flood(_):
        with owner.resp() as client:
            for _ in range(60):
                client.socket.sendall(write)
            return [client.read() for _ in range(60)][-1]
    cluster[1].pause()
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(flood, range(8))) == [b"OK"] * 8
    assert owner.memory_bytes("VmHWM") < 400 * MIB
    assert owner.command("EXISTS", *kept) == len(kept)


@unsanitized
def test_a_million_commands_written_before_any_read(make_cluster):
    """dragonfly 3999: a client wrote a huge pipeline before reading, and both sides waited."""
    cluster = make_cluster(3)
    value = b"v" * 100
    keys = [b"million:%08d" % n for n in range(1000)]
    block = b"".join(Resp.encode("SET", key, value) + Resp.encode("GET", key) for key in keys)
    replies = b"+OK\r\n$100\r\n%s\r\n" % value * len(keys)
    with cluster[0].socket() as connection:
        for _ in range(500):
            connection.sendall(block)
        for _ in range(500):
            assert read_exactly(connection, len(replies)) == replies
    wait_until(lambda: cluster[0].figure("client_buffer_bytes") < MIB)


@pytest.mark.asan
def test_a_pipeline_past_the_client_s_budget_ends_in_a_logged_timeout(make_cluster):
    """dragonfly 3999, with a pipeline too large to buffer."""
    node = make_cluster(1, client_buffer="4mb", slow_client_timeout="500ms")[0]
    with deaf_socket(node) as connection, pytest.raises(ConnectionError):
        for _ in range(1000):
            connection.sendall(Resp.encode("ECHO", b"x" * 1000) * 1000)
    node.wait_for_log("--slow-client-timeout")
    assert node.command("PING") == b"PONG"


@pytest.mark.sanitize
def test_unfinished_requests_give_way_when_the_total_is_short(make_cluster):
    node = make_cluster(1, total_buffer="8mb", threads=4)[0]
    value = os.urandom(1_000_000)
    with contextlib.ExitStack() as stack:
        for _ in range(12):
            stack.enter_context(node.socket()).sendall(Resp.encode("SET", "never", value)[:-10])
        node.wait_for_log("near --total-buffer")
        with node.resp() as client:
            assert client.pipeline([("SET", "whole", value), ("GET", "whole")]) == [b"OK", value]
            assert client.call("GET", "never") is None


@unsanitized
def test_running_out_of_memory_costs_a_connection_and_no_key(make_cluster):
    node = make_cluster(1, max_value="200mb", memory="512mb", env={"MALLOC_ARENA_MAX": "1"})[0]
    node.command("SET", "kept", "yes")
    limits = resource.prlimit(node.pid, resource.RLIMIT_AS)
    resource.prlimit(node.pid, resource.RLIMIT_AS,
                     (node.memory_bytes("VmSize") + 16 * MIB, limits[1]))
    with pytest.raises(RespError, match="out of memory"):
        node.command("SET", "vast", b"x" * 30 * MIB)
    assert node.command("GET", "kept") == b"yes"
    resource.prlimit(node.pid, resource.RLIMIT_AS, limits)
    assert node.command("SET", "vast", b"x" * 30 * MIB) == b"OK"


@unsanitized
def test_an_owner_short_of_memory_refuses_a_forwarded_group_and_recovers(make_cluster):
    cluster = make_cluster(2, copies=1, env={"MALLOC_ARENA_MAX": "1"})
    entry, owner = cluster
    tag = cluster.key_owned_by(owner)
    keys = [f"{{{tag}}}{number}" for number in range(200_000)]
    entry.command("SET", keys[0], "kept")
    limits = resource.prlimit(owner.pid, resource.RLIMIT_AS)
    resource.prlimit(owner.pid, resource.RLIMIT_AS,
                     (owner.memory_bytes("VmSize") + 32 * MIB, limits[1]))
    with pytest.raises(RespError, match="out of memory"):
        entry.command("EXISTS", *keys)
    assert "malformed" not in owner.log()
    resource.prlimit(owner.pid, resource.RLIMIT_AS, limits)
    assert entry.command("EXISTS", *keys) == 1
