"""What Redis clients see while nodes join, leave, pause and die."""

import pytest
import redis
from harness import RespError
from harness.keys import fill


@pytest.mark.asan
def test_a_scan_returns_every_key_across_a_rebalance(make_cluster):
    cluster = make_cluster(3)
    keys = {b"key:%d" % n for n in range(6000)} | {b"{%d}%d" % (n % 4, n) for n in range(6000)}
    fill(cluster[0], 1, keys)
    changes = {3000: cluster.add, 6000: cluster[0].stop, 9000: cluster.add}
    cursor, seen, pages = 0, [], 0
    while cursor or not pages:
        pages += 1
        nodes = [node for node in cluster[:3] if node.expected_up]
        text, page = nodes[pages % len(nodes)].command("SCAN", cursor, "COUNT", 100)
        cursor = int(text)
        seen += page
        if changes and len(seen) >= min(changes):
            changes.pop(min(changes))()
    assert not changes
    assert sorted(seen) == sorted(keys)


def test_a_flush_reaches_a_node_that_was_paused(make_cluster):
    cluster = make_cluster(3)
    keys = [f"key:{n}" for n in range(1000)]
    fill(cluster[0], 1, keys)
    fill(cluster[0], 1, keys, database=1)
    cluster[2].pause()
    assert cluster[0].command("FLUSHDB") == b"OK"
    cluster[2].resume()
    assert cluster[2].command("MGET", *keys) == [None] * 1000
    cluster.wait_settled()
    for node in cluster:
        with node.resp() as client:
            assert client.pipeline([("DBSIZE",), ("KEYS", "*"), ("SELECT", 1), ("DBSIZE",)]) == [
                0, [], b"OK", 1000]


def test_a_slow_owner_costs_a_multi_get_only_its_own_keys(make_cluster):
    cluster = make_cluster(2, copies=1, request_timeout="300ms")
    near, far = (cluster.key_owned_by(node) for node in cluster)
    cluster[0].command("MSET", near, near, far, far)
    cluster[1].pause()
    with cluster[0].resp() as client:
        values, single, echo = client.pipeline([("MGET", far, near), ("GET", far), ("ECHO", "e")])
        assert values == [None, near.encode()] and echo == b"e"
        # On a machine slow enough, the silent node is dropped first, and its keys are misses.
        assert single is None or (isinstance(single, RespError) and "TRYAGAIN" in str(single))
        cluster[1].resume()
        assert client.call("ECHO", "no late reply") == b"no late reply"


def test_redis_py_runs_through_the_death_of_a_node(make_cluster):
    cluster = make_cluster(3)
    client = redis.Redis(cluster[0].host, cluster[0].port, socket_timeout=60)
    keys = [f"counter:{n}" for n in range(30)]
    for lap in range(1, 11):
        if lap == 4:
            cluster[1].kill()
        assert [client.incr(key) for key in keys] == [lap] * 30
    assert client.dbsize() == 30
