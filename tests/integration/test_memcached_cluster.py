"""What memcached's protocols promise across nodes, protocols, failover and handover."""

import contextlib
import struct
import threading
import time

import pytest
from harness import program, run, wait_not_before, wait_until
from harness import memcached_wire as mc
from harness.keys import fill, values
from harness.memcached_wire import Wire

pytestmark = pytest.mark.asan


def test_a_value_written_in_one_protocol_is_read_in_the_others(cluster):
    value = b"\x00\r\nEND\r\n\xff"
    with Wire.to(cluster[0]) as text, Wire.to(cluster[1]) as binary, cluster[2].resp() as redis:
        assert text.line(mc.set_line(b"shared", value, 2**32 - 1, 1000)) == b"STORED"
        got = binary.response(mc.packet(mc.GET, b"shared"))
        assert (got.value, got.extras) == (value, b"\xff" * 4)
        assert text.meta(b"mg shared c")[1] == {"c": str(got.cas)}
        assert redis.call("GET", "shared") == value
        assert 900 < redis.call("TTL", "shared") <= 1000

        redis.call("SET", "shared", 41, "EX", 5000)
        assert binary.response(mc.set_packet(b"shared", b"0", cas=got.cas)).status == mc.EXISTS
        assert text.line(b"incr shared 1\r\n") == b"42"
        assert redis.call("INCR", "shared") == 43
        _, flags, got = text.meta(b"mg shared v f t")
        assert (got, flags["f"]) == (b"43", "0") and 4900 < int(flags["t"]) <= 5000

        ringctl = [program("ringctl"), "--server", cluster[0].address]
        assert run(*ringctl, "get", "shared", check=True).stdout.strip() == "43"
        run(*ringctl, "set", "shared", "native", check=True)
        assert text.text(b"get shared\r\n") == b"VALUE shared 0 6\r\nnative\r\nEND\r\n"


def test_a_counter_may_change_its_length(cluster):
    with Wire.to(cluster[0]) as wire:
        wire.text(mc.set_line(b"counter", b"100") + b"decr counter 95\r\n")
        assert cluster[1].command("INCR", "counter") == 6
        assert wire.meta(b"ma counter D1000 T500 v t") == ("VA", {"t": "500"}, b"1006")
        assert wire.meta(b"ma made N100 T500 J7 v t") == ("VA", {"t": "500"}, b"7")
    assert all(400 < cluster[2].command("TTL", key) <= 500 for key in ("counter", "made"))


def test_flush_all_empties_database_0_on_every_node(cluster):
    keys = [cluster.key_owned_by(node, "flush").encode() for node in cluster]
    with Wire.to(cluster[0]) as wire, cluster[1].resp() as other_database:
        other_database.call("SELECT", 1)
        other_database.call("SET", keys[0], "kept")
        sets, get = b"".join(mc.set_line(k, b"v") for k in keys), b"get %s\r\n" % b" ".join(keys)
        assert wire.text(sets + b"flush_all\r\n" + get) == b"STORED\r\n" * 3 + b"OK\r\nEND\r\n"

        started = time.monotonic()
        assert wire.text(sets + b"flush_all 2\r\n").endswith(b"OK\r\n")
        wait_not_before(started + 1.9, lambda: wire.text(get).count(b"VALUE") < 3, "the flush")
        wait_until(lambda: wire.text(get) == b"END\r\n", "the flush on every node")
        assert wire.text(sets + get).count(b"VALUE") == 3
        assert other_database.call("GET", keys[0]) == b"kept"


def test_both_forms_of_expiry_end_an_item(cluster):
    with Wire.to(cluster[0]) as wire:
        started, get = time.monotonic(), b"get relative absolute stub\r\n"
        replies = wire.text(mc.set_line(b"relative", b"v", 0, 1) + b"mg stub N1\r\n"
                            + mc.set_line(b"absolute", b"v", 0, int(time.time()) + 2)
                            + mc.set_line(b"in-2040", b"v", 0, 2208988800))
        assert replies == b"STORED\r\nHD W\r\nSTORED\r\nSTORED\r\n"
        wait_not_before(started + 0.9, lambda: wire.text(get).count(b"VALUE") < 3, "expiry")
        wait_until(lambda: wire.text(get) == b"END\r\n", "all three to expire")
    assert cluster[1].command("EXPIRETIME", "in-2040") == pytest.approx(2208988800, abs=1)


def race(nodes, request):
    """The flags that each of many clients gets for the same request, sent all at once."""
    with contextlib.ExitStack() as stack:
        wires = [stack.enter_context(Wire.to(node)) for node in nodes for _ in range(8)]
        for wire in wires:
            wire.send(request + b"\r\n")
        return sorted(b"".join(wire.line().split()[1:]).decode() for wire in wires)


def test_one_client_in_the_cluster_wins_a_refill(cluster):
    with Wire.to(cluster[0]) as wire:
        for owner in cluster:
            key = cluster.key_owned_by(owner, "stampede").encode()
            assert race(cluster, b"mg %s N300" % key) == ["W"] + ["Z"] * 23
            assert wire.meta(b"ms %s 3 T100\r\nold" % key)[0] == "HD"
            assert race(cluster, b"mg %s R50" % key) == [""] * 24
            assert race(cluster, b"mg %s R200" % key) == ["W"] + ["Z"] * 23
            assert wire.meta(b"md %s I" % key)[0] == "HD"
            assert race(cluster, b"mg %s" % key) == ["XW"] + ["ZX"] * 23
            assert wire.meta(b"mg %s v" % key) == ("VA", {"Z": "", "X": ""}, b"old")
            owner.command("SET", key, "new")
            assert wire.meta(b"mg %s v" % key) == ("VA", {}, b"new")


def test_stats_have_the_form_and_the_names_that_monitors_read(cluster):
    with Wire.to(cluster[0]) as wire, Wire.to(cluster[0]) as binary:
        assert wire.line(b"stats reset\r\n") == b"RESET"
        wire.text(mc.set_line(b"counted", b"v") + b"get counted absent\r\nmg counted\r\nmg no\r\n")
        stats = wire.stats()
        assert [stats[name] for name in ("cmd_set", "cmd_get", "get_hits", "get_misses")] == [
            "1", "4", "2", "2"]
        assert int(stats["pid"]) == cluster[0].pid
        assert int(stats["time"]) == pytest.approx(time.time(), abs=60)
        assert stats["curr_items"] == cluster[0].info()["ring_owned_keys"]
        assert wire.stats(b"settings")["maxbytes"] == stats["limit_maxbytes"]
        assert wire.stats(b"items")["items:1:number"] == stats["curr_items"]
        assert wire.stats(b"slabs")["active_slabs"] == "1"
        assert list(wire.stats(b"conns").values()) == ["tcp:%s:%d" % wire.socket.getsockname()]
        assert [r.key.decode() for r in binary.responses(mc.packet(mc.STAT))] == [*stats, ""]


def test_tokens_flags_expiry_and_claims_survive_handover_and_failover(make_cluster):
    cluster = make_cluster(3)
    keys = [b"key:%d" % n for n in range(120)]
    with Wire.to(cluster[0]) as wire:
        def survey():
            found = [wire.meta(b"mg %s v c f t" % key) for key in keys]
            assert all(4000 < int(flags.pop("t")) <= 5000 for _, flags, _ in found)
            return found
        wire.text(b"".join(mc.set_line(k, k, 2**32 - 1 - n, 9) + b"touch %s 5000\r\n" % k
                           for n, k in enumerate(keys)))
        for key in keys[::2]:
            assert wire.text(b"md %s I q\r\nmg %s\r\n" % (key, key)) == b"HD X W\r\n"
        before = survey()
        unclaimed = [b"unclaimed:%d" % n for n in range(40)]
        wire.text(b"".join(mc.set_line(k, b"v") + b"md %s I\r\n" % k for k in unclaimed))

        for change in (cluster.add, cluster[1].stop, cluster[2].kill):
            change()
            assert survey() == before
            cluster.wait_settled()
            assert survey() == before

        for key in unclaimed:
            assert wire.text(b"mg %s\r\n" % key * 2) == b"HD X W\r\nHD Z X\r\n"
        for key, (_, flags, _) in zip(keys, before):
            swap = b"cas %s 0 0 1 %s\r\nx\r\n" % (key, flags["c"].encode())
            assert wire.text(swap * 2) == b"STORED\r\nEXISTS\r\n"


def test_a_delayed_flush_survives_handover_and_failover(make_cluster):
    cluster = make_cluster(2)
    keys = [b"key:%d" % n for n in range(200)]
    fill(cluster[0], "kept", keys, database=1)  # which the flush does not touch
    started = time.monotonic()
    with Wire.to(cluster[0]) as wire:
        replies = wire.text(b"".join(mc.set_line(key, b"v") for key in keys) + b"flush_all 3\r\n")
        assert replies == b"STORED\r\n" * len(keys) + b"OK\r\n"
    heir = cluster.add()
    cluster.wait_settled()
    cluster[0].kill()
    wait_not_before(started + 2.9, lambda: heir.command("EXISTS", *keys) < len(keys), "the flush")
    wait_until(lambda: heir.command("EXISTS", *keys) == 0, "the flush of every key")
    assert values(heir, keys, database=1) == {b"kept"}


def test_reads_go_on_through_a_node_s_death(make_cluster):
    cluster = make_cluster(3)
    keys = [b"key:%d" % n for n in range(100)]
    reads = b"".join(b"mg %s v\r\n" % key for key in keys) + b"gets %s\r\n" % b" ".join(keys)
    with Wire.to(cluster[0]) as wire:
        wire.text(b"".join(mc.set_line(key, key) for key in keys))
        wanted = wire.text(reads)
        assert wanted.count(b"VA ") == wanted.count(b"VALUE ") == len(keys)
        cluster[1].pause()  # so that reads are surely in flight to it when it dies
        killer = threading.Timer(0.2, cluster[1].kill)
        killer.start()
        got = wire.text(reads)
        killer.join()
        assert got == wanted


def test_a_multi_get_gives_its_hits_at_the_deadline(make_cluster):
    cluster = make_cluster(3, request_timeout="300ms")
    here, away = (cluster.key_owned_by(node).encode() for node in cluster.nodes[:2])
    with Wire.to(cluster[0]) as text, Wire.to(cluster[0]) as binary:
        sets = mc.set_line(here, b"1") + mc.set_line(away, b"2")
        wait_until(lambda: text.text(sets) == b"STORED\r\n" * 2, "the keys to be stored")
        cluster[1].pause()
        binary.send(mc.packet(mc.GETKQ, away) + mc.packet(mc.GETKQ, here) + mc.packet(mc.GET, away))
        text.send(b"get %s %s\r\nmn\r\nmg %s q v\r\nmg %s q v\r\nmn\r\nget %s\r\n" % (
            away, here, away, here, away))
        assert text.until_noop() == b"VALUE %s 0 1\r\n1\r\nEND\r\n" % here
        assert text.until_noop() == b"VA 1\r\n1\r\n"
        assert text.line().startswith(b"SERVER_ERROR the key's owner was not reached")
        hit, single = binary.responses()
        assert (hit.key, hit.extras, hit.value) == (here, struct.pack(">I", 0), b"1")
        assert single.status == mc.TEMPORARY_FAILURE
        cluster[1].kill()
