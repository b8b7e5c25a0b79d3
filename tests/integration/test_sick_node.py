"""A node that answers probes but cannot do its work is set aside, and hurts nobody else."""

import time

import pytest
from harness import RespError, wait_until
from harness.checked_load import CheckedLoad
from harness.faults import thread_stopped
from harness.lab import LARGE, TCP

# The promise is 3 s, which `ringctl chaos` measures. This allows for a loaded machine.
FAILOVER_S = 10
PATIENT = {"request_timeout": "30s"}


def assert_serves_nothing(node):
    assert node.http("/readyz").status == 503
    for command in ("GET", "key"), ("MGET", "key", "other"), ("SET", "key", 1):
        with pytest.raises(RespError, match="^CLUSTERDOWN this node is set aside"):
            node.command(*command)


def assert_takes_its_slots(cluster, node, load):
    cluster.wait_settled()
    node.wait_ready()
    assert node.figure("ring_owned_slots") > 0
    cluster.assert_never_set_aside([other for other in cluster if other is not node])
    print(f"the others' clients waited {load.longest_wait_s:.2f} s at most")
    assert load.longest_wait_s < FAILOVER_S
    load.add(node)


def test_redis_6088_a_newcomer_with_a_bad_mtu_stops_nobody(lab):
    """redis 6088: a node whose large packets were lost disturbed the whole cluster."""
    cluster = lab.cluster(4, threads=1, **PATIENT)
    with CheckedLoad(cluster) as load:
        newcomer = lab.new_node(cluster)
        lab.isolate(newcomer, cluster, LARGE)
        newcomer.start()
        print(f"set aside in {cluster.wait_set_aside(newcomer, 'MTU'):.2f} s")
        newcomer.wait_for_log("check the MTU")
        assert_serves_nothing(newcomer)
        cluster.wait_settled(cluster[:4])
        load.wait_for_traffic(1000)
        lab.cut()
        assert_takes_its_slots(cluster, newcomer, load)


def lose_large_packets(lab, some, others):
    pairs = [(a, b) for a in some for b in others]
    lab.cut(*pairs, *[(b, a) for a, b in pairs], packets=LARGE)


def test_newcomers_that_outnumber_the_members_do_not_outvote_them(lab):
    """They reach each other well, as in a new rack."""
    cluster = lab.cluster(2, threads=1, **PATIENT)
    members = list(cluster)
    with CheckedLoad(members) as load:
        newcomers = [lab.new_node(cluster) for _ in range(3)]
        lose_large_packets(lab, members, newcomers)
        for node in newcomers:
            node.start(wait=False)
        for node in newcomers:
            wait_until(lambda: node.figure("set_asides"), f"{node} to be set aside")
        cluster.wait_settled(members)
        load.wait_for_traffic(1000)
        lab.cut()
        cluster.wait_settled()
        cluster.assert_never_set_aside(members)
        assert load.longest_wait_s < FAILOVER_S


@pytest.mark.parametrize("one_way", [False, True], ids=["both-ways", "one-way"])
def test_a_pair_that_loses_large_packets_keeps_to_its_detour(lab, one_way):
    cluster = lab.cluster(3, threads=1, **PATIENT)
    a, b, _ = cluster

    def detours():
        return sum(node.log().count("goes through another member") for node in (a, b))

    with CheckedLoad(cluster) as load:
        lab.cut((a, b), *([] if one_way else [(b, a)]), packets=LARGE)
        wait_until(detours, "a detour")
        time.sleep(9)  # four tries of the direct way
        assert detours() <= (3 if one_way else 2)
        load.wait_for_traffic(1000)
        cluster.assert_never_set_aside(cluster)


def test_memberlist_264_a_node_with_udp_but_no_tcp_is_failed_over(lab):
    """memberlist 264: a node whose TCP was blocked went on counting as healthy."""
    cluster = lab.cluster(4, threads=1, **PATIENT)
    *healthy, sick = cluster
    with CheckedLoad(healthy) as load:
        lab.isolate(sick, cluster, TCP)
        took = cluster.wait_set_aside(sick, "TCP|does not get through")
        print(f"set aside in {took:.2f} s")
        assert took < FAILOVER_S
        assert_serves_nothing(sick)
        cluster.wait_settled(healthy)
        assert [node.figure("member_deaths") for node in healthy] == [0, 0, 0]
        with load.failing(healthy[1]):
            healthy[1].restart()
            cluster.wait_settled(healthy)
        assert_serves_nothing(sick)
        lab.cut()
        assert_takes_its_slots(cluster, sick, load)


@pytest.mark.parametrize("worker", ["worker 0", "worker 1"])
def test_a_node_with_one_stopped_worker_is_failed_over(make_cluster, worker):
    cluster = make_cluster(3, **PATIENT)
    *healthy, sick = cluster
    with CheckedLoad(healthy) as load:
        with thread_stopped(sick, worker):
            took = cluster.wait_set_aside(sick, "worker threads has stopped")
            print(f"set aside in {took:.2f} s")
            assert took < FAILOVER_S
            if worker == "worker 0":  # which serves HTTP, so a readiness probe fails by timing out
                with pytest.raises(TimeoutError):
                    sick.http("/readyz", timeout=0.5)
            else:
                assert sick.http("/readyz").status == 503
            cluster.wait_settled(healthy)
            load.wait_for_traffic(1000)
        assert_takes_its_slots(cluster, sick, load)
