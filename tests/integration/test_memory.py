"""A running node's store: its limit, what it evicts, and what expires unread."""

from harness import MIB, SANITIZED, wait_until


def write(node, keys, value):
    assert node.command("MSET", *(word for key in keys for word in (key, value))) == b"OK"


def test_a_growing_table_stays_inside_the_limit(make_cluster):
    """redis 2716: a growing table crossed the memory limit and stalled the server."""
    node = make_cluster(1, memory="8mb")[0]
    empty = node.memory_bytes()
    # Empty values make the table as large as it can be, and one tag puts them all in one slot.
    for start in range(0, 500_000, 5000):
        write(node, (b"{t}%d" % n for n in range(start, start + 5000)), b"")
        assert node.figure("memory_used_bytes") <= 8 * MIB
    assert node.figure("memory_index_bytes") > MIB
    assert node.figure("evictions") + node.figure("items") == 500_000
    assert 150_000 < node.figure("items") < 500_000
    assert SANITIZED or node.memory_bytes() - empty < 24 * MIB


def test_expired_items_are_reclaimed_unread_on_owners_and_copies(make_cluster):
    cluster = make_cluster(2)
    sets = [("SET", n, bytes(1000), "PX", 500) for n in range(1000)]
    assert set(cluster[0].pipeline([*sets, ("SET", "lasting", 1)])) == {b"OK"}
    for node in cluster:
        wait_until(lambda: node.figure("items") == 1, "the items to be reclaimed")
        assert node.figure("expiries") > 0 and node.figure("memory_used_bytes") < 100_000


def test_the_copies_of_hot_keys_outlast_eviction_and_serve_after_a_kill(make_cluster):
    cluster = make_cluster(3, memory="8mb")
    entry, value = cluster[0], bytes(1000)
    hot, unread = ([f"{kind}:{n}" for n in range(1000)] for kind in ("hot", "unread"))
    write(entry, hot + unread, value)
    # Four times what the nodes hold. A compaction can give an unread key another trip, or a few.
    for turn in range(250):
        before = entry.command("MGET", *hot).count(value)
        write(entry, (f"cold:{turn}:{n}" for n in range(500)), value)
        if turn >= 99 and not entry.command("EXISTS", *unread):
            break
    assert before >= 990 and entry.command("EXISTS", *unread) == 0
    cluster[2].kill()
    cluster.wait_settled()
    assert entry.command("MGET", *hot).count(value) >= 0.95 * before
