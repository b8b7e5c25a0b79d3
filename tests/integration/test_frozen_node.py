"""A node that is frozen with its clocks cannot tell that it was away until a peer says so.

Stale reads until then are not promised against. This is what does hold.
"""

import time

import pytest
from harness import RespError
from harness.faults import Freezer
from harness.keys import KEYS, fill, values

COUNTERS = [f"counter:{n}" for n in range(200)]
FROZEN_S = 5


@pytest.mark.parametrize("quorum", [0, 2])
def test_stale_reads_end_and_no_write_is_lost_or_wrongly_acknowledged(make_cluster, tmp_path,
                                                                      quorum):
    freezer = Freezer(tmp_path)
    cluster = make_cluster(2, threads=1, quorum=quorum, request_timeout="30s")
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
        thawed = last_stale = time.monotonic()
        while reader.pipeline([("GET", own_key)]) == [b"old"]:
            last_stale = time.monotonic()
            assert last_stale - thawed < 5, "the stale reads go on"
        print(f"stale reads for {last_stale - thawed:.3f} s")
        assert b"old" not in values(frozen)
        replies = [writer.read() for _ in COUNTERS]
    cluster.wait_settled()
    assert values(frozen) == {b"new"}
    assert frozen.figure("uptime_seconds") < time.monotonic() - started - FROZEN_S + 1
    for reply, count in zip(replies, cluster[0].command("MGET", *COUNTERS)):
        if isinstance(reply, RespError):
            assert count == b"100" or ("outcome unknown" in str(reply) and count == b"101")
        else:
            assert (reply, count) == (101, b"101")
