"""A write that was in flight when another node failed takes effect once, with no error."""

import binascii
import collections
import contextlib

import pytest
from harness import RespError, wait_until
from harness.faults import repeating
from harness.lab import TCP

COUNTERS = [f"counter:{n}" for n in range(200)]


@pytest.mark.asan
def test_pipelined_increments_are_exact_through_kills_and_pauses(make_cluster):
    cluster = make_cluster(4, threads=1, request_timeout="30s")
    pipelines = []

    def count_through(client):
        return lambda: pipelines.append(client.pipeline([("INCR", key) for key in COUNTERS]))

    def settle():
        cluster.wait_settled()
        goal = len(pipelines) + 10
        wait_until(lambda: len(pipelines) >= goal, "more increments")

    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(node.resp()) for node in cluster[:2]]
        stack.enter_context(repeating(*map(count_through, clients)))
        for node in cluster[2:]:
            for step in node.kill, node.start, node.pause, node.resume:
                settle()
                step()
        settle()
    errors = collections.Counter(str(reply) for replies in pipelines for reply in replies
                                 if isinstance(reply, RespError))
    assert not errors
    # So each increment got a number of its own, and none was skipped.
    for replies in zip(*pipelines):
        assert sorted(replies) == list(range(1, len(pipelines) + 1))
    assert set(cluster[3].command("MGET", *COUNTERS)) == {b"%d" % len(pipelines)}


def test_a_flush_that_is_sent_again_removes_no_later_write(lab):
    cluster = lab.cluster(3, threads=1, request_timeout="30s")
    sender, owner, copy = cluster
    # A flush takes the slots in order, and only the first are sent before any is answered.
    by_slot = sorted((b"key:%d" % n for n in range(50_000)),
                     key=lambda key: binascii.crc_hqx(key, 0) % 16384)
    key = next(key for key in by_slot if sender.owners(key) == [owner.name, copy.name])
    sender.command("SET", key, "earlier")
    with sender.resp() as flusher:
        # The sender never hears the owner's answer, whether directly or through the third node.
        lab.cut((owner, sender), (copy, sender), packets=TCP)
        flusher.socket.sendall(flusher.encode("FLUSHALL"))
        wait_until(lambda: owner.command("GET", key) is None, "the flush to reach the key")
        assert owner.command("SET", key, "later") == b"OK"
        owner.kill()
        lab.cut((owner, sender), packets=TCP)
        assert flusher.read() == b"OK"
    cluster.wait_settled()
    assert copy.command("GET", key) == b"later"
