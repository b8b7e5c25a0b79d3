"""A node that is frozen with its clocks cannot tell that it was away until a peer says so.

Stale reads until then are not promised against. This is what must hold all the same.
"""

import time
from typing import Any, NamedTuple

import pytest
from harness import RespError
from harness.faults import Freezer
from harness.keys import KEYS, fill, values

COUNTERS = [f"counter:{n}" for n in range(200)]
FROZEN_S = 5
PATIENCE_S = 5


class Thaw(NamedTuple):
    stale_s: float  # for how long it gave the old value of a key
    next_reads: set[Any]  # of every key, straight after that
    settled_reads: set[Any]
    increments: list[tuple[Any, Any]]  # each one's reply, and the counter's value in the end


@pytest.fixture(scope="module")
def thaw(request, make_module_cluster, tmp_path_factory):
    """While a node is frozen, every key is rewritten, and increments wait in its socket."""
    freezer = Freezer(tmp_path_factory.mktemp("freezer"))
    cluster = make_module_cluster(2, threads=1, quorum=request.param, request_timeout="30s")
    started = time.monotonic()
    frozen = cluster.add(env=freezer.env)
    cluster.wait_settled()
    own_key = cluster.key_owned_by(frozen)
    fill(cluster[0], "old", [own_key, *KEYS])
    fill(cluster[0], 0, COUNTERS)
    with frozen.resp() as reader, frozen.resp() as writer:
        with freezer.frozen(frozen, FROZEN_S):
            cluster.wait_settled()
            fill(cluster[0], "new", [own_key, *KEYS])
            fill(cluster[0], 100, COUNTERS)
            writer.socket.sendall(b"".join(writer.encode("INCR", key) for key in COUNTERS))
        thawed, stale_s = time.monotonic(), 0.0
        while stale_s < PATIENCE_S and reader.pipeline([("GET", own_key)]) == [b"old"]:
            stale_s = time.monotonic() - thawed
        next_reads = values(frozen)
        replies = [writer.read() for _ in COUNTERS]
    cluster.wait_settled()
    assert frozen.figure("uptime_seconds") < time.monotonic() - started - FROZEN_S + 1
    counts = cluster[0].command("MGET", *COUNTERS)
    return Thaw(stale_s, next_reads, values(frozen), list(zip(replies, counts)))


def with_quorums(*quorums):
    return pytest.mark.parametrize("thaw", quorums, indirect=True, scope="module")


@with_quorums(0, 2)
def test_stale_reads_end_once_it_has_heard_from_its_peers(thaw):
    print(f"stale reads for {thaw.stale_s:.3f} s")
    assert thaw.stale_s < PATIENCE_S and b"old" not in thaw.next_reads
    assert thaw.settled_reads == {b"new"}


@with_quorums(0, 2)
def test_no_write_is_acknowledged_wrongly(thaw):
    assert {each for each in thaw.increments if not isinstance(each[0], RespError)} <= {
        (101, b"101")}


@with_quorums(2)
def test_with_a_quorum_no_write_is_lost(thaw):
    for reply, count in thaw.increments:
        if isinstance(reply, RespError) and "outcome unknown" not in str(reply):
            assert count == b"100"
        else:
            assert count in (b"100", b"101")


@with_quorums(0)
def test_without_a_quorum_only_a_key_whose_write_has_an_unknown_outcome_is_lost(thaw):
    for reply, count in thaw.increments:
        unknown = isinstance(reply, RespError) and "outcome unknown" in str(reply)
        assert count in ((b"100", b"101", None) if unknown else (b"101",)), reply
