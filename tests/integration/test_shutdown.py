"""SIGTERM and SIGINT: what a node finishes before it exits, and how long it waits."""

import os
import signal

import pytest
from harness import Resp, wait_until
from harness.connections import is_closed
from harness.faults import thread_stopped
from harness.keys import fill
from harness.process import has_ended


@pytest.mark.sanitize
def test_sigterm_hands_over_and_finishes_the_replies_under_way(make_cluster):
    cluster = make_cluster(2, copies=1, threads=4)
    leaver, value = cluster[0], os.urandom(500_000)
    key = cluster.key_owned_by(leaver)
    leaver.command("SET", key, value)
    with leaver.socket() as idle, leaver.resp() as slow:
        slow.socket.sendall(Resp.encode("GET", key) * 60)
        assert slow.read() == value
        leaver.signal(signal.SIGTERM)
        assert is_closed(idle)
        with pytest.raises(ConnectionRefusedError):
            leaver.socket()
        assert all(slow.read() == value for _ in range(59))
        assert leaver.wait_exit() == 0
    cluster.wait_settled()
    assert cluster[1].command("GET", key) == value


@pytest.mark.sanitize
@pytest.mark.parametrize("first", [None, signal.SIGTERM])
def test_sigint_or_a_second_sigterm_does_not_wait(make_cluster, first):
    node = make_cluster(1, request_timeout="1h", drain_timeout="1h", slow_client_timeout="1h")[0]
    node.command("SET", "large", b"x" * 1_000_000)
    with node.socket() as stuck:
        stuck.sendall(b"GET large\r\n" * 100 + b"*3\r\n$3\r\nSET")
        stuck.recv(1)
        if first:
            node.signal(first)
            node.wait_for_log("leaving")
        node.signal(first or signal.SIGINT)
        assert node.wait_exit() == 0
    assert "stopping at once" in node.log()


@pytest.mark.sanitize
@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_node_stops_in_the_middle_of_a_script_and_leaves_no_half_of_it(make_cluster, stop):
    cluster = make_cluster(2)
    first, second = (cluster.key_owned_by(node) for node in cluster)
    cluster[0].command("MSET", first, "old", second, "old")
    script = """redis.call('SET', KEYS[1], 'new') redis.call('SET', 'started', 1)
                local start = redis.call('TIME')[1]
                while redis.call('TIME')[1] - start < 2 do redis.call('GET', KEYS[2]) end
                return redis.call('SET', KEYS[2], 'new')"""
    with cluster[0].resp() as client:
        client.socket.sendall(Resp.encode("EVAL", script, 2, first, second))
        wait_until(lambda: cluster[1].command("GET", "started"), "the script to start")
        cluster[0].signal(stop)
        assert stop == signal.SIGINT or client.read() == b"OK"
    assert cluster[0].wait_exit() == 0
    assert cluster[1].command("MGET", first, second) == (
        [None, b"old"] if stop == signal.SIGINT else [b"new", b"new"])


def test_sigterm_ends_at_the_deadline_when_the_keys_cannot_be_handed_over(make_cluster):
    cluster = make_cluster(2, copies=1, drain_timeout="100ms")
    fill(cluster[0], 1)
    cluster[1].pause()
    assert cluster[0].stop() == 0
    assert "--drain-timeout has passed" in cluster[0].log()


@pytest.mark.parametrize("worker", ["worker 0", "worker 1"])
def test_sigterm_ends_a_node_that_is_set_aside_for_a_stopped_worker(make_cluster, worker):
    cluster = make_cluster(3, threads=2, request_timeout="1h", drain_timeout="1h")
    sick = cluster[2]
    with thread_stopped(sick, worker):
        cluster.wait_set_aside(sick, "worker threads has stopped")
        sick.signal(signal.SIGTERM)
        wait_until(lambda: has_ended(sick.pid), f"{sick} to exit")
    assert sick.wait_exit() == 1
    assert "has nothing to hand over" in sick.log()
    assert f"{worker} does not stop" in sick.log() and sick.log().count("does not stop") == 1
    cluster.wait_settled()


def test_sigint_ends_a_lone_node_with_a_stopped_worker(make_cluster):
    node = make_cluster(1, threads=2)[0]
    with thread_stopped(node, "worker 1"):
        node.signal(signal.SIGINT)
        wait_until(lambda: has_ended(node.pid), f"{node} to exit")
    assert node.wait_exit() == 1
    assert "worker 1 does not stop" in node.log()
