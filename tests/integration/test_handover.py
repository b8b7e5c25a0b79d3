"""Slots move between nodes whole, even under writes and when a node dies on the way."""

import pytest
from harness import wait_until
from harness import memcached_wire as mc
from harness.checked_load import CheckedLoad
from harness.keys import KEYS, fill, values


@pytest.mark.sanitize
@pytest.mark.parametrize("dies", ["sender", "receiver"])
def test_redis_4937_handover_under_writes_survives_the_death_of_either_end(make_cluster, dies):
    """redis 4937: an interrupted move stranded keys."""
    cluster = make_cluster(3, request_timeout="30s")
    bulk = [f"bulk:{n}" for n in range(4000)]
    fill(cluster[0], b"x" * 8000, bulk)
    with CheckedLoad([cluster[0], cluster[2]]) as load, load.failing():
        newcomer = cluster.add()
        wait_until(lambda: newcomer.figure("ring_slots_received"), "the handover to start")
        (newcomer if dies == "receiver" else cluster[1]).kill()
        cluster.wait_settled()
    assert values(cluster[2], bulk) == {b"x" * 8000}
    readable = cluster[2].command("EXISTS", *set(cluster[2].command("KEYS", "*")))
    # The load's expired keys are counted until they are reclaimed.
    wait_until(lambda: sum(cluster.figures("ring_owned_keys")) == readable
               == sum(cluster.figures("ring_copy_keys")), "no key to be stranded")


def test_dragonfly_2777_flags_expiry_and_version_travel_with_the_value(make_cluster):
    """dragonfly 2777: client flags were not updated or copied."""
    cluster = make_cluster(2)
    keys = KEYS[:100]

    def memcached(node, lines):
        with mc.Wire.to(node) as wire:
            return [wire.line(f"{line}\r\n".encode()) for line in lines]

    def describe(node):
        deadlines = node.pipeline([("PEXPIRETIME", key) for key in keys])
        return memcached(node, [f"mg {key} f c s" for key in keys]), deadlines

    for flags in 1, 4294967295:
        stores = [f"ms {key} 1 F{flags} T{1000 + flags % 7}\r\nv" for key in keys]
        assert set(memcached(cluster[0], stores)) == {b"HD"}
    items, deadlines = describe(cluster[0])
    assert all(b"f4294967295 " in item for item in items) and min(deadlines) > 0
    heir = cluster.add()
    cluster.wait_settled()
    cluster[0].kill()
    cluster.wait_settled()
    assert cluster[1].stop() == 0
    items_after, deadlines_after = describe(heir)
    assert items_after == items
    assert deadlines_after == pytest.approx(deadlines, abs=500)
