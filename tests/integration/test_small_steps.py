"""What a command sends between nodes follows its work, and not the size of what it touches."""

import socket

import pytest
from harness import wait_until
from harness.keys import KEYS, fill, key_held_by

LARGE = bytes(range(256)) * 1000


@pytest.mark.asan
def test_a_change_to_a_long_string_sends_few_bytes_and_survives_its_owner(lab):
    cluster = lab.cluster(3, request_timeout="30s")
    owner, copy, entry = cluster
    key = key_held_by(cluster, "log", owner, copy)
    entry.command("SET", key, LARGE)
    wanted = bytearray(LARGE)
    with lab.recording() as recording, entry.resp() as client:
        for n in range(20):
            wanted += b"entry %d" % n
            wanted[1000 * n:1000 * n + 3] = b"new"
            assert client.pipeline([("APPEND", key, b"entry %d" % n), ("EXPIRE", key, 1000 + n),
                                    ("SETRANGE", key, 1000 * n, b"new")]) \
                == [len(wanted), 1, len(wanted)]
        sent = sum(len(packet.payload) for packet in recording.packets()
                   if packet.protocol == socket.IPPROTO_TCP)
    assert 60 * 20 < sent < len(LARGE)
    owner.kill()
    cluster.wait_settled()
    assert entry.command("GET", key) == wanted and 950 < entry.command("TTL", key) <= 1019


@pytest.mark.parametrize("eviction", ["all", "none"])
def test_strings_that_grow_stay_within_the_memory_and_are_whole_or_gone(make_cluster, eviction):
    cluster = make_cluster(2, memory="8mb", eviction=eviction)
    taken = {f"log:{n}": 0 for n in range(300)}
    with cluster[0].resp() as client:
        for _ in range(60):
            for key, length in zip(taken, client.pipeline([("APPEND", key, b"x" * 700)
                                                           for key in taken])):
                assert eviction == "none" or length in (700, taken[key] + 700)
                taken[key] = length if isinstance(length, int) else taken[key]
    assert max(cluster.figures("memory_used_bytes")) <= 8 << 20
    cluster[0].kill()
    cluster.wait_settled()
    lengths = dict(zip(taken, cluster[1].pipeline([("STRLEN", key) for key in taken])))
    assert sum(lengths.values()) > 3 << 20
    assert all(length == taken[key] or (length, eviction) == (0, "all")
               for key, length in lengths.items())


def test_dbsize_asks_each_member_once_and_is_right_when_one_falls_silent(make_cluster):
    cluster = make_cluster(3, request_timeout="30s")
    fill(cluster[0], "x")
    fill(cluster[0], "x", KEYS[:7], database=3)

    def operations_for_dbsize():
        before = sum(cluster.figures("peer_operations"))
        assert cluster[0].pipeline([("DBSIZE",), ("SELECT", 3), ("DBSIZE",)]) \
            == [len(KEYS), b"OK", 7]
        return sum(cluster.figures("peer_operations")) - before

    wait_until(lambda: operations_for_dbsize() < 10, "DBSIZE to take few operations")
    cluster[2].pause()
    assert cluster[0].command("DBSIZE") == len(KEYS)
    cluster[2].resume()
    for _ in range(200):
        assert cluster[1].command("DBSIZE") == len(KEYS)
