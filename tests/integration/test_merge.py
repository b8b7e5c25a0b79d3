"""Merging the sides of a partition when the cache is full, or when there is much to merge."""

import contextlib
import random
import time

import pytest
from harness import MIB, wait_until
from harness.faults import repeating
from harness.keys import count_present, fill_in_batches


def numbered(prefix, count):
    return (f"{prefix}:{n}" for n in range(count))


def test_keys_that_one_side_of_a_full_cache_deleted_stay_deleted(lab):
    cluster = lab.cluster(3, threads=1, memory="32mb")
    near, other, far = cluster
    keys = list(numbered("key", 120_000))
    fill_in_batches(near, b"x" * 1000, keys)
    assert min(cluster.figures("evictions")) > 0 and count_present(near, keys) > 10_000
    lab.split(far, cluster)
    assert far.command("DEL", *keys) > 0
    lab.cut()
    cluster.wait_settled()
    assert count_present(near, keys) == 0
    # The copies take over, with whatever they held beyond their owners.
    assert other.stop() == 0
    cluster.wait_settled()
    assert count_present(near, keys) == 0
    assert cluster.figures("items") == [0, 0]


@contextlib.contextmanager
def timed_reads(nodes, prefix, count):
    """Reads unwritten keys through each node, and yields a list of how long each read took."""
    waits = []

    def read_through(client):
        def read():
            start = time.monotonic()
            # One that has waited long enough for its slot is answered with a miss.
            assert client.call("GET", f"{prefix}:{random.randrange(count)}") in (b"old", None)
            waits.append(time.monotonic() - start)
            time.sleep(0.002)
        return read

    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(node.resp()) for node in nodes]
        stack.enter_context(repeating(*map(read_through, clients)))
        yield waits


def test_a_read_does_not_wait_for_the_whole_merge_of_its_slot(lab):
    """The network's speed, and not the machine's, makes this slot's merge take 4 s."""
    cluster = lab.cluster(3, threads=1, request_timeout="30s")
    near, _, far = cluster
    tag = next(tag for tag in (f"{{{n}}}" for n in range(1000))
               if near.owners(tag) == [near.name, far.name])
    unwritten, written, value = 50_000, 4000, b"x" * (MIB // 256)
    fill_in_batches(near, "old", numbered(tag, unwritten))
    lab.split(far, cluster)
    for node in near, far:
        fill_in_batches(node, value, numbered(tag + node.name, written))
    with timed_reads(cluster, tag, unwritten) as waits, lab.throttled(4 * MIB):
        start = time.monotonic()
        lab.cut()
        wait_until(lambda: any(cluster.figures("ring_slots_merged")) and all(
            node.command("EXISTS", f"{tag}{other.name}:0")
            for node, other in [(near, far), (far, near)]), "the slot to be merged")
        took = time.monotonic() - start
    print(f"the merge took {took:.2f} s, and the longest read {max(waits):.2f} s")
    assert max(waits) < took / 2 and took > 3
    cluster.wait_settled()
    assert count_present(far, numbered(tag, unwritten)) == unwritten
    for node in near, far:
        assert count_present(near, numbered(tag + node.name, written)) == written


@pytest.mark.slow
def test_no_read_waits_half_a_second_for_a_merge_of_five_million_keys(lab):
    cluster = lab.cluster(3, threads=1, memory="512mb")
    near, _, far = cluster
    count = 5_000_000
    fill_in_batches(near, "old", numbered("key", count))
    lab.split(far, cluster)
    for node in near, far:
        fill_in_batches(node, "new", numbered(node.name, 100_000))
    with timed_reads(cluster, "key", count) as waits:
        start = time.monotonic()
        lab.cut()
        cluster.wait_settled(timeout=300)
    print(f"the merge took {time.monotonic() - start:.2f} s, "
          f"and the longest of {len(waits)} reads {max(waits):.3f} s")
    assert max(waits) < 0.5
    assert count_present(far, numbered("key", count)) == count
