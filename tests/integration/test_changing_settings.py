"""--copies and --quorum change by a rolling restart, under checked load."""

import pytest
from harness import RespError, release, wait_until
from harness.checked_load import CheckedLoad
from harness.keys import KEYS, fill, values


def roll(cluster, load, **options):
    for node in cluster.live:
        with load.without(node):
            node.restart(graceful=True, **options).wait_ready()
    cluster.wait_settled()


@pytest.mark.parametrize("before, after", [
    ({"copies": 1, "quorum": 0}, {"copies": 3, "quorum": 2}),
    ({"copies": 3, "quorum": 2}, {"copies": 2, "quorum": 0}),
    ({"copies": 2, "quorum": 2}, {"copies": 2, "quorum": 3})], ids=["on", "off", "up"])
def test_both_change_with_no_error_and_no_loss(make_cluster, before, after):
    cluster = make_cluster(3, request_timeout="30s", **before)
    with CheckedLoad(cluster) as load:
        roll(cluster, load, **after)
    assert load.totals["errors"] == 0
    assert cluster.figures("ring_copies") == [after["copies"]] * 3
    assert cluster.figures("ring_quorum") == [after["quorum"]] * 3
    assert sum(cluster.figures("ring_copy_slots")) == 16384 * (after["copies"] - 1)


def test_a_node_that_doubles_the_quorum_brings_a_higher_one(make_cluster):
    cluster = make_cluster(3, quorum=2)
    fill(cluster[0], "kept")
    cluster.add(quorum=3)
    cluster.wait_settled()
    assert cluster.figures("ring_quorum") == [3] * 4 and values(cluster[3]) == {b"kept"}
    cluster[0].wait_for_log("n4 has --copies 2 and --quorum 3")
    for node in cluster[2], cluster[3]:
        node.pause()
    wait_until(lambda: cluster[0].figure("ring_serving") == 0, "half the nodes to stop serving")
    with pytest.raises(RespError, match="--quorum"):
        cluster[0].command("GET", KEYS[0])


def test_a_newcomer_with_a_wrong_quorum_stops_nobody(make_cluster):
    cluster = make_cluster(2)
    fill(cluster[0], "kept")
    newcomer = cluster.add(quorum=20, copies=1)
    cluster.wait_settled()
    assert cluster.figures("ring_quorum") == [0] * 3 and cluster.figures("ring_copies") == [2] * 3
    cluster[0].kill()
    assert values(newcomer) == {b"kept"}


def test_they_must_agree_while_a_node_runs_the_first_release(make_cluster):
    cluster = make_cluster(1, binary=release.released_server())
    new = cluster.add(binary=None)
    cluster.wait_settled()
    odd = cluster.add(binary=None, join=new.peer_address, copies=3)
    odd.wait_for_log("--copies 3, but n2 has 2: they must agree until no node runs release 0.1")
    cluster.wait_settled([cluster[0], new])
    assert cluster[0].stop() == 0
    cluster.wait_settled([new, odd])
    cluster[0].start(join=new.peer_address).wait_for_log("they must agree until")
    cluster.wait_settled([new, odd])
