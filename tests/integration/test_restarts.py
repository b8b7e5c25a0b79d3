"""Nodes die or restart, and their keys survive on the others."""

import pytest
from harness.keys import KEYS, fill, values


@pytest.mark.asan
@pytest.mark.parametrize("copies, graceful", [(1, True), (2, True), (2, False)])
def test_olric_55_restarting_nodes_one_by_one_loses_nothing(make_cluster, copies, graceful):
    """olric 55: restarting nodes one by one emptied a replicated cache."""
    cluster = make_cluster(3, copies=copies)
    fill(cluster[0], "kept")
    for node in cluster:
        node.restart(graceful)
        node.wait_ready()
    assert values(cluster[0]) == {b"kept"}


def test_redis_1297_a_node_that_restarts_unnoticed_is_refilled(make_cluster):
    """redis 1297: a node restarted empty before anyone noticed, and its copies followed it."""
    cluster = make_cluster(2)
    first, second = cluster
    fill(first, "kept")
    second.pause()
    first.restart()
    second.resume()
    cluster.wait_settled()
    second.kill()
    assert values(first) == {b"kept"}


@pytest.mark.parametrize("zones, copies", [("aabb", 2), ([None] * 4, 3)], ids=["zone", "copies"])
def test_two_nodes_may_die_at_once_in_one_zone_or_with_three_copies(make_cluster, zones, copies):
    cluster = make_cluster(0, copies=copies)
    for zone in zones:
        cluster.add(zone=zone)
    cluster.wait_settled()
    fill(cluster[0], 1)
    for node in cluster.nodes[2:]:
        node.pause()  # so that nothing is repaired between the two deaths
    for node in cluster.nodes[2:]:
        node.kill()
    assert cluster[1].command("EXISTS", *KEYS) == len(KEYS)
