"""--eviction: keys that may not be evicted keep all their copies, and writes are refused."""

import itertools
import signal

import pytest
from harness import MIB, RespError, wait_until
from harness.faults import repeating
from harness.keys import batches, count_present, fill_in_batches
from harness.memcached_wire import Wire, set_line, set_packet
from harness.native_client import Client

VALUE = b"x" * 1000
MEMCACHED_NO_MEMORY = 0x82


def is_oom(reply):
    return isinstance(reply, RespError) and str(reply).startswith("OOM ")


def fill_until_refused(node, prefix="key", value=VALUE):
    """Returns the keys that were stored, once a whole batch has been refused."""
    stored = []
    for batch in batches((f"{prefix}:{n}" for n in range(10**6)), min(500, 4 * MIB // len(value))):
        replies = node.pipeline([("SET", key, value) for key in batch])
        assert all(reply == b"OK" or is_oom(reply) for reply in replies)
        if b"OK" not in replies:
            return stored
        stored += [key for key, reply in zip(batch, replies) if reply == b"OK"]
    raise AssertionError("no write was refused")


def total(cluster, name):
    return sum(cluster.figures(name))


@pytest.mark.parametrize("eviction, policy", [
    ("all", "allkeys-lfu"), ("expiring", "volatile-lfu"), ("none", "noeviction")])
def test_redis_clients_read_it_by_its_redis_name(make_cluster, eviction, policy):
    node = make_cluster(1, eviction=eviction)[0]
    assert node.info()["maxmemory_policy"] == policy
    assert node.command("CONFIG", "GET", "maxmemory-policy")[1] == policy.encode()
    assert node.command("CONFIG", "GET", "eviction")[1] == eviction.encode()


def test_a_full_node_refuses_writes_in_every_protocol_and_changes_nothing(make_cluster):
    node = make_cluster(1, memory="16mb", eviction="none")[0]
    node.pipeline([("SET", "{t}a", "old"), ("SET", "{t}n", 1)])
    keys = fill_until_refused(node)
    large = b"y" * 5000
    assert node.figure("memory_used_bytes") > 0.7 * 16 * MIB
    for command in ("SET", "{t}a", large), ("APPEND", "{t}a", large), ("GETSET", "{t}a", large):
        assert is_oom(node.pipeline([command])[0])
    replies = node.pipeline([("MULTI",), ("INCR", "{t}n"), ("SET", "{t}a", large), ("EXEC",)])
    assert "OOM" in str(replies[-1])
    with Wire.to(node) as wire:
        assert wire.line(set_line(b"{t}a", large)).startswith(b"SERVER_ERROR out of memory")
    with Wire.to(node) as wire:
        assert wire.response(set_packet(b"{t}a", large)).status == MEMCACHED_NO_MEMORY
    with Client(node.socket()) as client:
        assert "NO_MEMORY" in str(client.set(b"{t}a", large))
    assert node.command("MGET", "{t}a", "{t}n") == [b"old", b"1"]

    # What adds nothing goes on.
    assert node.pipeline([("SET", keys[0], b"z" * 1000), ("SET", keys[1], "short"),
                          ("EXPIRE", keys[2], 1000), ("INCR", "{t}n")]) == [b"OK", b"OK", 1, 2]
    assert count_present(node, keys) == len(keys) and node.figure("evictions") == 0
    assert node.command("DEL", *keys[:10]) == 10
    assert node.command("SET", "{t}a", large) == b"OK"
    node.command("FLUSHALL")
    assert len(fill_until_refused(node, "again")) > 0.95 * len(keys)


@pytest.mark.parametrize("value_bytes", [20, 1000, 300_000])
def test_the_smallest_holder_sets_the_limit_and_every_key_has_its_copy(make_cluster, value_bytes):
    cluster = make_cluster(0, eviction="none")
    for memory in "64mb", "64mb", "8mb":
        cluster.add(memory=memory)
    cluster.wait_settled()
    tags = [tag for tag in (f"{{{n}}}" for n in range(50)) if cluster[0].owners(tag)[1] == "n3"]
    stored, refused, numbers = [], [], itertools.count()

    def writer(node):
        def write():
            batch = [f"{tags[n % len(tags)]}{n}"
                     for n in itertools.islice(numbers, min(2000, MIB // value_bytes))]
            replies = node.pipeline([("SET", key, bytes(value_bytes)) for key in batch])
            for key, reply in zip(batch, replies):
                (stored if reply == b"OK" else refused).append((key, reply))
        return write

    with repeating(*map(writer, cluster)):
        wait_until(lambda: len(refused) > len(stored) / 10 + 5, "writes to be refused")
    assert all(is_oom(reply) for _, reply in refused)
    assert total(cluster, "shed_copies") == 0 and cluster[2].figure("items") == len(stored)
    assert count_present(cluster[0], (key for key, _ in refused)) == 0


def test_keys_with_an_expiry_make_room_for_those_without(make_cluster):
    cluster = make_cluster(3, memory="8mb", eviction="expiring")
    entry = cluster[0]
    lasting = [f"lasting:{n}" for n in range(3000)]
    entry.pipeline([("SET", key, VALUE, "EX", 1000) for key in lasting])
    assert set(entry.pipeline([("PERSIST", key) for key in lasting])) == {1}
    for turn in range(40):
        # These get their expiry only afterwards, and must not stay pinned.
        commands = [command for n in range(1000) for command in
                    (("SET", f"{turn}:{n}", VALUE), ("EXPIRE", f"{turn}:{n}", 1000))]
        assert not any(isinstance(reply, RespError) for reply in entry.pipeline(commands))
    assert min(cluster.figures("evictions")) > 0
    lasting += fill_until_refused(entry)
    assert len(lasting) > 6000
    cluster[2].kill()
    cluster.wait_settled()
    assert count_present(entry, lasting) == len(lasting)


def test_repair_leaves_out_the_copies_that_do_not_fit_until_there_is_room(make_cluster):
    cluster = make_cluster(3, memory="16mb", eviction="none")
    keys = fill_until_refused(cluster[0])
    assert total(cluster, "ring_copy_keys") == len(keys)
    cluster[2].kill()
    cluster.wait_settled()
    assert count_present(cluster[0], keys) == len(keys)
    assert total(cluster, "ring_slots_short") > 0
    assert is_oom(cluster[0].pipeline([("SET", "new", VALUE * 10)])[0])
    cluster[2].start()
    cluster.wait_settled()
    assert cluster[0].command("DEL", *keys[::5]) == len(keys[::5])
    wait_until(lambda: total(cluster, "ring_slots_short") == 0, "the copies")
    assert total(cluster, "ring_copy_keys") == len(keys) - len(keys[::5])


@pytest.mark.asan
def test_a_leave_waits_until_its_keys_fit(make_cluster):
    cluster = make_cluster(2, memory="16mb", eviction="none", copies=1)
    keys = [f"key:{n}" for n in range(16_000)]
    fill_in_batches(cluster[0], VALUE, keys)
    cluster[1].signal(signal.SIGTERM)
    cluster[1].wait_for_log("do not fit n1")
    assert count_present(cluster[0], keys) == len(keys) and cluster[1].running
    assert cluster[0].command("DEL", *keys[::2]) == len(keys) / 2
    assert cluster[1].wait_exit() == 0
    assert count_present(cluster[0], keys) == len(keys) / 2


@pytest.mark.parametrize("fate", ["kill", "stop"])
def test_a_newcomer_that_is_too_small_replaces_no_copy(make_cluster, fate):
    cluster = make_cluster(3, memory="32mb", eviction="none", drain_timeout="2s")
    keys = [f"key:{n}" for n in range(22_000)]
    fill_in_batches(cluster[0], VALUE, keys)
    small = cluster.add(memory="8mb")
    cluster.wait_settled()
    cluster[0].wait_for_log("do not fit n4")
    assert total(cluster, "ring_slots_short") > 0
    assert all(node.http("/readyz").status == 200 for node in cluster)
    fill_in_batches(cluster[0], VALUE, keys)
    assert small.figure("memory_pinned_bytes") < 1.02 * small.figure("memory_pinned_limit_bytes")
    getattr(cluster[1], fate)()
    cluster.wait_settled()
    assert count_present(cluster[0], keys) == len(keys)


def test_a_full_cluster_is_restarted_node_by_node(make_cluster):
    cluster = make_cluster(3, memory="16mb", eviction="none")
    keys = fill_until_refused(cluster[0])
    for node in cluster:
        node.restart(graceful=True)
        cluster.wait_settled()
    assert count_present(cluster[0], keys) == len(keys)
    assert not any("drain-timeout" in node.log() for node in cluster)
