"""A spare copy never costs a key: through writes, repair and planned changes on full nodes."""

import itertools
import json

import pytest
from harness import program, run, wait_until
from harness.faults import repeating
from harness.keys import batches, count_present, fill_in_batches

VALUE = b"x" * 1000


def numbered(prefix, count):
    return [f"{prefix}:{n}" for n in range(count)]


def read(node, keys, times=1):
    with node.resp() as client:
        for batch in batches(keys):
            for _ in range(times):
                client.call("MGET", *batch)


def write_and_read(node, keys, times=1):
    for batch in batches(keys):
        fill_in_batches(node, VALUE, batch)
        read(node, batch, times)


def present(node, keys):
    replies = node.pipeline([("EXISTS", key) for key in keys])
    return [key for key, there in zip(keys, replies) if there]


def total(cluster, name):
    return sum(cluster.figures(name))


def ringctl(node, *words):
    return json.loads(run(program("ringctl"), "-s", node.address, "--json", *words,
                          check=True).stdout)


@pytest.mark.parametrize("reads", [0, 3])
def test_the_loss_of_a_zone_loses_no_key(make_cluster, reads):
    """hazelcast 21026: the survivors evicted a quarter of the keys to make second copies."""
    cluster = make_cluster(0, memory="16mb", threads=1)
    for number in range(6):
        cluster.add(zone="ab"[number % 2])
    cluster.wait_settled()
    keys = numbered("key", 27_000)  # which fill the nodes to two thirds
    write_and_read(cluster[0], keys, reads)
    assert total(cluster, "ring_copy_keys") == len(keys)
    for node in cluster.nodes[1::2]:
        node.kill()
    cluster.wait_settled()
    assert total(cluster, "shed_copies") > 0
    read(cluster[0], keys, 3)
    assert count_present(cluster[0], keys) == len(keys)


@pytest.mark.parametrize("count, reads", [(43_000, 1), (50_000, 3)])
def test_a_rolling_restart_loses_no_key(make_cluster, count, reads):
    """hazelcast 14046: a third were lost, though the other two nodes had room for one of each."""
    cluster = make_cluster(3, memory="32mb", threads=1)
    keys = numbered("key", count)
    write_and_read(cluster[0], keys, reads)
    for node in cluster:
        node.restart(graceful=True)
        cluster.wait_settled()
    assert total(cluster, "evictions") == 0
    assert count_present(cluster[0], keys) == count


@pytest.mark.asan
def test_copies_come_back_once_there_is_room(make_cluster):
    cluster = make_cluster(3, memory="16mb")
    keys = numbered("key", 33_000)
    fill_in_batches(cluster[0], VALUE, keys)
    wait_until(lambda: 0 < total(cluster, "ring_protected_keys") < len(keys) / 2, "the census")
    kept = keys[::2]
    assert cluster[0].command("DEL", *keys[1::2]) == len(keys) - len(kept)
    wait_until(lambda: total(cluster, "ring_copy_keys") == len(kept), "the copies")
    wait_until(lambda: cluster.figures("ring_protected_keys_percent") == [100] * 3, "the census")
    cluster[2].kill()
    cluster.wait_settled()
    assert count_present(cluster[0], kept) == len(kept)


def test_a_join_to_a_full_cache_loses_no_key(make_cluster):
    cluster = make_cluster(3, memory="16mb")
    keys = numbered("key", 60_000)
    write_and_read(cluster[0], keys)
    before = present(cluster[0], keys)
    cluster.start(1)
    assert present(cluster[0], keys) == before and len(before) < len(keys)


def test_when_a_leave_leaves_too_little_room_the_coldest_go(make_cluster):
    cluster = make_cluster(3, memory="16mb")
    hot, cold = numbered("hot", 8000), numbered("cold", 28_000)
    fill_in_batches(cluster[0], VALUE, hot + cold)
    read(cluster[0], hot, 2)
    plan = ringctl(cluster[0], "plan", "--remove", "n3")
    assert (plan["fit"], plan["keys_fit"]) == ("evicts", False)
    assert cluster[2].stop() == 0
    cluster.wait_settled()
    assert count_present(cluster[0], hot) == len(hot)
    assert 0.6 * len(cold) < count_present(cluster[0], cold) < len(cold)


def test_copies_never_outnumber_keys_and_those_that_matter_keep_theirs(make_cluster):
    """hazelcast 1085: three full nodes held 34,700 keys beside 56,800 copies."""
    cluster = make_cluster(3, memory="32mb")
    entry = cluster[0]
    hot, sessions = numbered("hot", 2000), numbered("session", 1500)
    write_and_read(entry, numbered("key", 150_000))
    write_and_read(entry, hot, 5)
    fill_in_batches(entry, VALUE, numbered("later", 20_000) + sessions)
    for node in cluster:
        assert node.figure("evictions") > 0
        assert node.figure("ring_copy_keys") < node.figure("ring_owned_keys") / 6
    share = total(cluster, "ring_copy_keys") / total(cluster, "ring_owned_keys")
    wait_until(lambda: abs(ringctl(entry, "status")["protected_keys_share"] - share) < 0.01,
               "the census")
    read(entry, hot, 100)
    status = ringctl(entry, "status")
    assert status["protected_hits_share"] > 0.8 and "eviction_age_seconds" in status
    cluster[2].kill()
    cluster.wait_settled()
    assert count_present(entry, hot + sessions) == len(hot + sessions)


def test_new_sessions_outlive_keys_that_were_read_long_before(make_cluster):
    """openstreetmap/operations 1107: no session was left, beside 54,000 of the first keys."""
    node = make_cluster(1, memory="64mb")[0]
    sessions = numbered("session", 500)
    write_and_read(node, numbered("first", 100_000))
    fill_in_batches(node, VALUE, numbered("other", 100_000) + sessions + numbered("more", 8000))
    assert count_present(node, sessions) == 500


def test_unequal_nodes_evict_no_key_while_spare_copies_could_go(make_cluster):
    """redis 1393: eviction began with the cluster 65% full."""
    cluster = make_cluster(0)
    for weight in 1, 1, 4:
        cluster.add(weight=weight, memory=f"{16 * weight}mb")
    cluster.wait_settled()
    keys = numbered("key", 65_000)  # whose values alone are 65% of the memory
    fill_in_batches(cluster[0], VALUE, keys)
    assert total(cluster, "evictions") == 0 and total(cluster, "shed_copies") > 0
    assert count_present(cluster[0], keys) == len(keys)


def test_with_three_copies_a_key_survives_on_either(make_cluster):
    """The two that survive have shed different keys."""
    cluster = make_cluster(0, copies=3)
    for memory in "64mb", "20mb", "16mb":
        cluster.add(memory=memory)
    cluster.wait_settled()
    keys = numbered("key", 20_000)
    fill_in_batches(cluster[0], VALUE, keys)
    shed = cluster.figures("shed_copies")
    assert shed[0] == 0 and 0 < shed[1] < shed[2] - 2000
    cluster[0].kill()
    cluster.wait_settled()
    assert count_present(cluster[1], keys) >= len(keys) - shed[1]


def test_updates_during_a_leave_cost_no_key(make_cluster):
    cluster = make_cluster(3, memory="16mb", threads=1)
    keys = numbered("key", 25_000)
    fill_in_batches(cluster[0], VALUE, keys)
    assert ringctl(cluster[0], "plan", "--remove", "n3")["keys_fit"]
    assert cluster[2].stop() == 0
    cluster.wait_settled()
    fill_in_batches(cluster[0], VALUE, keys)
    assert total(cluster, "evictions") == 0


def test_unwritten_keys_outlast_a_partition_though_their_copies_were_shed(lab):
    cluster = lab.cluster(3, threads=1, memory="32mb")
    near, _, far = cluster
    fill_in_batches(near, VALUE, numbered("flushed", 10))
    near.command("FLUSHALL")
    keys = numbered("key", 65_000)
    fill_in_batches(near, VALUE, keys)
    assert total(cluster, "evictions") == 0 and total(cluster, "ring_copy_keys") < len(keys) / 2
    lab.split(far, cluster)
    deleted = keys[:10_000]
    near.command("DEL", *deleted[::2])
    far.command("DEL", *deleted[1::2])
    lab.cut()
    cluster.wait_settled()
    assert count_present(near, deleted) == 0
    assert count_present(near, keys) == len(keys) - len(deleted)


def test_plan_says_whether_the_keys_will_fit(make_cluster):
    cluster = make_cluster(3, memory="16mb")
    for count, fit in (8000, "all_copies"), (20_000, "one_copy"):
        fill_in_batches(cluster[0], VALUE, numbered("key", count))
        plan = ringctl(cluster[0], "plan", "--remove", "n3")
        assert (plan["fit"], plan["keys_fit"]) == (fit, True)
    assert cluster[2].stop() == 0
    cluster.wait_settled()
    for node, row in zip(cluster.live, plan["nodes"]):
        assert row["key_bytes_after"] == pytest.approx(1100 * node.figure("ring_owned_keys"), 0.1)
    text = run(program("ringctl"), "-s", cluster[0].address, "plan", "--remove", "n2").stdout
    assert "The keys will not fit" in text


@pytest.mark.sanitize
@pytest.mark.parametrize("eviction", ["all", "expiring"])
def test_every_worker_writes_to_full_nodes_while_one_leaves(make_cluster, eviction):
    cluster = make_cluster(3, memory="4mb", threads=2, eviction=eviction, request_timeout="30s")
    numbers = itertools.count()

    def use(node):
        def write_and_check():
            keys = [f"key:{n}" for n in itertools.islice(numbers, 20)]
            replies = node.pipeline([*(("SET", key, key * 800, "EX", 1000) for key in keys),
                                     *(("GET", key) for key in keys * 3)])
            assert replies[:20] == [b"OK"] * 20
            for key, reply in zip(keys * 3, replies[20:]):
                assert reply in (key.encode() * 800, None)
        return write_and_check

    with repeating(*(use(node) for node in cluster.nodes[:2] * 2)):
        wait_until(lambda: min(cluster.figures("evictions")) > 0, "every node to evict")
        assert cluster[2].stop() == 0
        cluster.wait_settled()
    assert total(cluster, "ring_owned_keys") > 400
