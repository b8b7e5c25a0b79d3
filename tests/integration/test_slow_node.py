"""A node that is slow, or keeps coming and going, is set aside until it has stayed well."""

import time

import pytest
from harness import RespError, wait_until
from harness.checked_load import CheckedLoad
from harness.faults import stuttering
from harness.keys import KEYS, fill, values

# The promise is 15 s, which `ringctl chaos` measures. This allows for a loaded machine.
SET_ASIDE_S = 30
LONGEST_DAMPING_S = 80


def wait_for_operations(load, count):
    wanted = load.totals["reads"] + load.totals["writes"] + count
    wait_until(lambda: load.totals["reads"] + load.totals["writes"] > wanted, "the load to go on")


def test_dragonfly_2191_a_slow_node_does_not_slow_the_others(make_cluster):
    """dragonfly 2191: one slow replica held back every client."""
    cluster = make_cluster(4, threads=1, request_timeout="30s")
    *healthy, slow = cluster
    slots = slow.figure("ring_owned_slots")
    with CheckedLoad(healthy) as load:
        wait_for_operations(load, 1000)
        with stuttering(slow, 0.8, 0.9):
            took = cluster.wait_set_aside(slow, "keeps its peers waiting")
            cluster.wait_settled(healthy)
            assert took < SET_ASIDE_S
            # The others hold every slot and its copy, so nothing has to wait for it.
            assert [sum(node.figure(f"ring_{role}_slots") for node in healthy)
                    for role in ("owned", "copy")] == [16384, 16384]
            asked = slow.figure("peer_operations")
            wait_for_operations(load, 2000)
            assert slow.figure("peer_operations") == asked
            assert slow.http("/readyz").status == 503
            with pytest.raises(RespError, match="^CLUSTERDOWN this node is set aside"):
                slow.command("GET", "key")
        cluster.wait_settled()
        assert slow.figure("ring_owned_slots") == slots
        load.add(slow)
    cluster.assert_never_set_aside(healthy)


def test_the_returns_of_a_flapping_node_are_damped(make_cluster):
    cluster = make_cluster(8, threads=1)
    *healthy, flapping = cluster
    fill(healthy[0], "kept")
    slots = flapping.figure("ring_owned_slots")

    def recopied():
        return sum(node.figure("ring_keys_received") for node in cluster)

    at_first = recopied()
    with stuttering(flapping, 2.5, 3.5):
        took = cluster.wait_set_aside(flapping, "keeps failing and coming back|peers waiting")
        cluster.wait_settled(healthy)
        when_set_aside = recopied()
        time.sleep(2 * 3.5)
        since = recopied() - when_set_aside
        print(f"set aside in {took:.2f} s, after {when_set_aside - at_first} copies of "
              f"{len(KEYS)} keys; {since} more in the next two returns")
        assert took < SET_ASIDE_S and since == 0
    cluster.wait_settled(timeout=LONGEST_DAMPING_S + 60)
    assert flapping.figure("ring_owned_slots") == slots
    assert values(flapping) == {b"kept"}
    cluster.assert_never_set_aside(healthy)
