"""A flush that is pending while slots move, start empty or merge takes effect once, everywhere."""

import time

import pytest
from harness.keys import KEYS, count_present, fill, values
from harness.memcached_wire import Wire

NEAR_KEYS, FAR_KEYS = ([f"{side}:{n}" for n in range(500)] for side in ("near", "far"))
ALL_KEYS = KEYS + NEAR_KEYS + FAR_KEYS
CLOCK_SLACK_S = 1


class DelayedFlush:
    def __init__(self, node, delay_s):
        self.earliest = time.monotonic() + delay_s
        with Wire.to(node) as wire:
            assert wire.line(b"flush_all %d\r\n" % delay_s) == b"OK"
        self.latest = time.monotonic() + delay_s + CLOCK_SLACK_S

    def assert_removes_all(self, nodes, at_least):
        """It is still pending over that many keys, and when its time has come all are gone."""
        present = count_present(nodes[0], ALL_KEYS)
        if time.monotonic() > self.earliest - CLOCK_SLACK_S:
            pytest.skip("the machine was too slow to change the slots before the flush was due")
        assert present >= at_least
        time.sleep(self.latest - time.monotonic())
        assert [count_present(node, ALL_KEYS) for node in nodes] == [0] * len(nodes)


def assert_later_writes_stay(cluster, change):
    fill(cluster.live[0], "later")
    change()
    cluster.wait_settled()
    assert values(cluster.live[-1]) == {b"later"}


def test_a_flush_covers_slots_that_move_or_start_empty(make_cluster):
    cluster = make_cluster(3, threads=1, copies=1)
    flush = DelayedFlush(cluster[0], 7)
    cluster.add()
    cluster.wait_settled()
    cluster[0].kill()
    cluster.wait_settled()
    fill(cluster[1], "earlier")
    flush.assert_removes_all(cluster.live, len(KEYS))
    assert_later_writes_stay(cluster, cluster[0].start)


def test_a_flush_covers_both_sides_of_a_later_partition(lab):
    cluster = lab.cluster(3, threads=1)
    near, _, far = cluster
    fill(near, "earlier")
    flush = DelayedFlush(near, 8)
    lab.split(far, cluster)
    fill(near, "earlier", NEAR_KEYS)
    fill(far, "earlier", FAR_KEYS)  # a third of them in slots that it has started empty
    flush.assert_removes_all([near, far], len(KEYS))
    lab.cut()
    cluster.wait_settled()
    assert count_present(far, ALL_KEYS) == 0
    assert_later_writes_stay(cluster, near.kill)


@pytest.mark.parametrize("side", [0, 2], ids=["larger-side", "smaller-side"])
def test_a_flush_that_one_side_was_given_survives_the_merge(lab, side):
    cluster = lab.cluster(3, threads=1)
    near, _, far = cluster
    fill(near, "earlier")
    lab.split(far, cluster)
    fill(near, "earlier", NEAR_KEYS)
    fill(far, "earlier", FAR_KEYS)
    flush = DelayedFlush(cluster[side], 8)
    lab.cut()
    cluster.wait_settled()
    fill(near, "earlier")
    flush.assert_removes_all(cluster.live, len(KEYS))
    assert_later_writes_stay(cluster, near.kill)
