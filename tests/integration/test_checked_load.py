"""The harness's checked load notices each kind of breach, and allows only what it is told to."""

import time

import pytest
from harness.checked_load import CheckedLoad


def keys_of(node, kind):
    keys = node.command("KEYS", f"*:{kind}:*")
    assert keys
    return keys


@pytest.mark.parametrize("kind, command", [
    ("WrittenOnce", ["DEL"]), ("Rewritten", ["SET", "an older value"]),
    ("Rewritten", ["EXPIRE", 5000]), ("Expiring", ["PERSIST"]), ("Counter", ["INCR"]),
    ("Transaction", ["DEL"]), ("MemcachedItem", ["SET", 0])], ids=str)
def test_a_change_behind_its_back_is_caught(make_cluster, kind, command):
    node = make_cluster(1)[0]
    with pytest.raises(AssertionError, match=f":{kind}:.* through "), CheckedLoad([node]):
        for key in keys_of(node, kind):
            node.command(command[0], key, *command[1:])


def test_a_broken_connection_outside_a_fault_s_window_is_caught(make_cluster):
    node = make_cluster(1)[0]
    with pytest.raises(AssertionError, match="unexpected error"), CheckedLoad([node]):
        node.kill()


def test_a_fault_s_window_allows_no_loss(make_cluster):
    cluster = make_cluster(2, copies=1, request_timeout="30s")
    with pytest.raises(AssertionError, match=" through .* not "), CheckedLoad(cluster) as load:
        with load.failing(cluster[1], excuse="loss of every copy"):
            cluster[1].kill()
            cluster.wait_settled()


@pytest.mark.parametrize("excuse", [None, "partition"])
def test_only_an_excuse_allows_an_unknown_outcome_through_a_healthy_node(cluster, excuse):
    healthy, failing, _ = cluster
    unknown, aside = "ERR outcome unknown: a node failed", "CLUSTERDOWN this node is set aside"
    with CheckedLoad(cluster) as load:
        with load.failing(failing, excuse=excuse):
            now = time.time()
            assert load.allows(healthy, "writes", unknown, now) == bool(excuse)
            assert load.allows(failing, "writes", unknown, now)
            assert load.allows(failing, "reads", aside, now)
            assert not load.allows(healthy, "reads", aside, now)
        assert not load.allows(failing, "writes", unknown, time.time())
