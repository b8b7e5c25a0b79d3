"""A running node's store: its limit, what it evicts, and what expires unread."""

from connections import figure
from harness import SANITIZED, wait_until

MIB = 1 << 20


def write(node, keys, value):
    assert node.command("MSET", *(word for key in keys for word in (key, value))) == b"OK"


def test_a_growing_table_stays_inside_the_limit(make_cluster):
    """redis 2716: a growing table crossed the memory limit and stalled the server."""
    node = make_cluster(1, memory="8mb")[0]
    empty = node.resident_bytes()
    # Empty values make the table as large as it can be, and one tag puts them all in one slot.
    for start in range(0, 500_000, 5000):
        write(node, (b"{t}%d" % n for n in range(start, start + 5000)), b"")
        assert figure(node, "memory_used_bytes") <= 8 * MIB
    assert figure(node, "memory_index_bytes") > MIB
    assert figure(node, "evictions") + figure(node, "items") == 500_000
    assert 150_000 < figure(node, "items") < 500_000
    assert SANITIZED or node.resident_bytes() - empty < 24 * MIB


def test_expired_items_are_reclaimed_unread_on_owners_and_copies(make_cluster):
    cluster = make_cluster(2)
    with cluster[0].resp() as client:
        client.pipeline([("SET", n, bytes(1000), "PX", 500) for n in range(1000)])
        client.call("SET", "lasting", 1)
    for node in cluster:
        wait_until(lambda: figure(node, "items") == 1, "the items to be reclaimed")
        assert figure(node, "expiries") > 0 and figure(node, "memory_used_bytes") < 100_000


def test_the_copies_of_hot_keys_outlast_eviction_and_serve_after_a_kill(make_cluster):
    cluster = make_cluster(3, memory="8mb")
    entry, value = cluster[0], bytes(1000)
    hot, unread = ([f"{kind}:{n}" for n in range(1000)] for kind in ("hot", "unread"))
    write(entry, hot + unread, value)
    for turn in range(100):  # about four times what the nodes hold
        before = entry.command("MGET", *hot).count(value)
        write(entry, (f"cold:{turn}:{n}" for n in range(500)), value)
    assert before >= 990 and entry.command("EXISTS", *unread) == 0
    cluster[2].kill()
    cluster.wait_settled()
    assert entry.command("MGET", *hot).count(value) >= 0.95 * before
