"""Failures of copies, handover, partitions and forwarding that other caches' users have reported.

Each test is named after the project and the number of the report. The reports on membership,
memory and buffers are named in the docstrings of those topics' tests.
"""

import contextlib
import threading

import pytest
from harness import RespError, wait_until
from loopback_lab import Lab

KEYS = [f"key:{n}" for n in range(2000)]


def fill(node, value, keys=KEYS):
    with node.resp() as client:
        assert client.pipeline([("SET", key, value) for key in keys]) == [b"OK"] * len(keys)


def values(node, keys=KEYS):
    with node.resp() as client:
        return set(client.pipeline([("GET", key) for key in keys]))


def others(cluster, node):
    return [other for other in cluster.live if other is not node]


@pytest.fixture
def lab(tmp_path):
    with Lab.made(tmp_path) as made:
        yield made


@pytest.fixture(scope="module")
def healed(tmp_path_factory):
    """One partition, with a database for each thing that was done on its larger side."""
    with Lab.made(tmp_path_factory.mktemp("healed")) as lab:
        cluster = lab.cluster(3)
        near, _, far = cluster
        with near.resp() as client:
            for database in range(4):
                client.call("SELECT", database)
                client.pipeline([("SET", key, "old") for key in KEYS])
            lab.isolate(far, cluster)
            cluster.wait_settled(others(cluster, far))
            cluster.wait_settled([far])
            client.pipeline([("SELECT", 1), *(("SET", key, "new") for key in KEYS),
                             ("SELECT", 2), *(("DEL", key) for key in KEYS)])
            assert client.pipeline([("SELECT", 3), ("FLUSHDB",)]) == [b"OK", b"OK"]
        assert all(b"old" in read_database([far], database) for database in range(4))
        lab.cut()
        cluster.wait_settled()
        yield cluster


def read_database(nodes, database):
    found = set()
    for node in nodes:
        with node.resp() as client:
            client.call("SELECT", database)
            found.update(client.pipeline([("GET", key) for key in KEYS]))
    return found


def test_memberlist_222_a_partition_heals_and_unwritten_keys_stay(healed):
    """memberlist 222: a long partition never healed. The simulator holds one for 15 minutes."""
    assert read_database(healed, 0) == {b"old"}


def test_mcrouter_202_an_owner_that_was_cut_off_brings_back_no_old_value(healed):
    """mcrouter 202: an owner was cut off, and came back with a value that had been rewritten."""
    assert read_database(healed, 1) <= {b"new", None}


def test_hazelcast_10461_a_delete_on_one_side_survives_the_merge(healed):
    """hazelcast 10461: a delete on one side of a split was undone by the merge."""
    assert read_database(healed, 2) == {None}


def test_redis_2890_a_flush_reaches_a_node_that_was_away(healed):
    """redis 2890: a slow flush caused a failover, which brought the data back."""
    assert read_database(healed, 3) == {None}


def test_dynomite_649_a_short_network_fault_leaves_no_gap_in_the_copies(lab):
    """dynomite 649: a short network fault left copies different for good."""
    cluster = lab.cluster(3)
    owner, copy, _ = cluster
    fill(owner, "old")
    lab.cut((owner, copy))
    with owner.resp() as client:
        client.socket.sendall(b"".join(client.encode("SET", key, "new") for key in KEYS))
        # What the owner has sent is lost for good: its connections to the copy are reset.
        lab.namespace.run("nft", "insert", "rule", "ip", "lab", "cuts", "ip", "saddr", owner.host,
                          "ip", "daddr", copy.host, "meta", "l4proto", "tcp", "counter",
                          "reject", "with", "tcp", "reset")
        wait_until(lambda: "packets 0 " not in lab.namespace.run("nft", "list", "ruleset").stdout,
                   "a reset")
        lab.cut()
        written = [key for key in KEYS if client.read() == b"OK"]
    assert written
    cluster.wait_settled()
    owner.kill()
    cluster.wait_settled()
    assert values(copy, written) == {b"new"}


def test_groupcache_72_an_operation_makes_one_hop_and_is_sent_back(lab):
    """mailgun/groupcache 72: two nodes forwarded a key to each other for ever."""
    cluster = lab.cluster(2, copies=1, threads=1)
    entry = cluster[0]
    # Until its next round, a node first asks the owner from before a handover. A stall can bring
    # that round early, and then another join gives another chance.
    for attempt in range(5):
        keys = [f"hop:{attempt}:{n:03}" for n in range(200)]
        former = {key: cluster.owner(key) for key in keys}
        heir = cluster.add(host=f"127.0.0.{21 + attempt}")
        cluster.wait_settled()
        moved = [key for key in keys if former[key] is not entry and cluster.owner(key) is heir]
        with lab.recording() as recording:
            assert values(entry, moved) == {None}
            hops = {(key, packet.source, packet.destination) for packet in recording.packets()
                    for key in moved if key.encode() in packet.payload}
        direct = {(key, entry.host, heir.host) for key in moved}
        sent_back = {(key, entry.host, former[key].host) for key in moved}
        assert direct <= hops <= direct | sent_back
        if hops & sent_back:
            return
    pytest.fail("no operation went to a former owner")


def test_groupcache_72_nodes_that_disagree_answer_by_the_deadline(lab):
    cluster = lab.cluster(3, request_timeout="500ms")
    deaf = cluster[2]
    lab.cut((cluster[0], deaf), (cluster[1], deaf))
    keys = KEYS[:50]
    rounds = 0
    while any(int(node.info()["ring_members"]) == 3 for node in cluster):
        rounds += 1
        assert rounds < 10000
        for node in cluster:
            assert all(got is None or isinstance(got, RespError) for got in values(node, keys))
    lab.cut()
    cluster.wait_settled()
    assert all(values(node, keys) == {None} for node in cluster)


@pytest.mark.sanitize
@pytest.mark.parametrize("copies, graceful", [(1, True), (2, True), (2, False)])
def test_olric_55_restarting_nodes_one_by_one_loses_nothing(make_cluster, copies, graceful):
    """olric 55: restarting nodes one by one emptied a replicated cache."""
    cluster = make_cluster(3, copies=copies)
    fill(cluster[0], "kept")
    for node in cluster:
        node.restart(graceful)
        wait_until(lambda: node.http("/readyz").status == 200, "it to be ready")
    assert values(cluster[0]) == {b"kept"}


def test_redis_1297_a_node_that_restarts_unnoticed_is_refilled(make_cluster):
    """redis 1297: a node restarted empty before anyone noticed, and its copies followed it."""
    cluster = make_cluster(2)
    first, second = cluster
    fill(first, "kept")
    second.pause()
    first.restart()
    second.resume()
    cluster.wait_settled()
    second.kill()
    assert values(first) == {b"kept"}


@contextlib.contextmanager
def rewriting(node, keys):
    """Gives, for each key, the values that it may have once the block has ended."""
    possible = {key: set() for key in keys}
    stop = threading.Event()

    def write():
        with node.resp() as client:
            for round_number in range(100_000):
                value = b"%d" % round_number
                for key, reply in zip(keys, client.pipeline([("SET", k, value) for k in keys])):
                    possible[key] = {value} if reply == b"OK" else possible[key] | {value}
                if stop.wait(0.01):
                    return
    thread = threading.Thread(target=write)
    thread.start()
    try:
        wait_until(lambda: possible[keys[-1]], "the first writes")
        yield possible
    finally:
        stop.set()
        thread.join()


@pytest.mark.sanitize
@pytest.mark.parametrize("dies", ["sender", "receiver"])
def test_redis_4937_handover_under_writes_survives_the_death_of_either_end(make_cluster, dies):
    """redis 4937: an interrupted move stranded keys."""
    cluster = make_cluster(3)
    bulk = [f"bulk:{n}" for n in range(4000)]
    fill(cluster[0], b"x" * 8000, bulk)
    with rewriting(cluster[0], KEYS[:200]) as possible:
        newcomer = cluster.add()
        wait_until(lambda: int(newcomer.info()["ring_slots_received"]), "the handover to start")
        (newcomer if dies == "receiver" else cluster[1]).kill()
        cluster.wait_settled()
    assert values(cluster[2], bulk) == {b"x" * 8000}
    with cluster[2].resp() as client:
        assert [key for key in possible if client.call("GET", key) not in possible[key]] == []
    held = [sum(int(node.info()[field]) for node in cluster.live)
            for field in ("ring_owned_keys", "ring_copy_keys")]
    assert held == [len(bulk) + len(possible)] * 2, "no key is stranded"


def test_twemproxy_353_a_pipelined_delete_never_overtakes_a_set(make_cluster):
    """twemproxy 353: a pipelined delete overtook a set."""
    cluster = make_cluster(3)
    entry = cluster[0]
    commands = [command for key in KEYS for command in
                (("SET", key, "gone"), ("DEL", key), ("DEL", f"{key}:b"), ("SET", f"{key}:b", "b"))]
    for change in cluster.add, lambda: cluster[1].stop():
        changing = threading.Thread(target=change)
        changing.start()
        with entry.resp() as client:
            while changing.is_alive() or not entry.settled_info():
                assert client.pipeline(commands)[1::4] == [1] * len(KEYS)
                assert values(entry) == {None}
                assert values(entry, [f"{key}:b" for key in KEYS]) == {b"b"}
        cluster.wait_settled()


@pytest.fixture
def slow_owner(make_cluster):
    """A client, a key of its own node, and a key of a paused one that cannot be replaced."""
    cluster = make_cluster(2, copies=1, request_timeout="200ms")
    keys = [cluster.key_owned_by(node) for node in cluster]
    with cluster[0].resp() as client:
        client.call("MSET", keys[0], "near", keys[1], "far")
        cluster[1].pause()
        yield cluster, client, *keys


def test_twemproxy_404_a_late_reply_goes_to_no_other_request(slow_owner):
    """twemproxy 404: after a timeout, replies went to the wrong requests."""
    cluster, client, near, far = slow_owner
    late, prompt = client.pipeline([("GET", far), ("GET", near)])
    assert (late is None or isinstance(late, RespError)) and prompt == b"near"
    cluster[1].resume()
    cluster.wait_settled()
    assert client.pipeline([("SET", far, "again"), ("GET", near), ("GET", far)]) == [
        b"OK", b"near", b"again"]


def test_twemproxy_340_a_slow_owner_costs_a_multi_get_only_its_own_keys(slow_owner):
    """twemproxy 340: one slow owner failed a whole multi-get."""
    _, client, near, far = slow_owner
    assert client.call("MGET", near, far, near) == [b"near", None, b"near"]


def test_twemproxy_149_an_oversized_value_for_a_peer_is_answered_once(make_cluster):
    """twemproxy 149: after an oversized value, replies went to the wrong requests."""
    cluster = make_cluster(2, max_value="64kb")
    key = cluster.key_owned_by(cluster[1])
    with cluster[0].resp() as client:
        replies = client.pipeline([("SET", key, "small"), ("SET", key, b"PING\r\n" * 20000),
                                   ("GET", key), ("ECHO", "last")])
    assert isinstance(replies.pop(1), RespError) and replies == [b"OK", b"small", b"last"]


def test_dragonfly_2777_flags_expiry_and_version_travel_with_the_value(make_cluster):
    """dragonfly 2777: client flags were not updated or copied."""
    cluster = make_cluster(2)
    keys = KEYS[:100]

    def memcached(node, lines):
        with node.socket(node.memcached_port) as connection, connection.makefile("rb") as replies:
            connection.sendall("".join(f"{line}\r\n" for line in lines).encode())
            return [replies.readline() for _ in lines]

    def describe(node):
        with node.resp() as client:
            deadlines = client.pipeline([("PEXPIRETIME", key) for key in keys])
        return memcached(node, [f"mg {key} f c s" for key in keys]), deadlines

    for flags in 1, 4294967295:
        memcached(cluster[0], [f"ms {key} 1 F{flags} T{1000 + flags % 7}\r\nv" for key in keys])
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
