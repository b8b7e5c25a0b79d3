"""Requests for another node's keys: their hops, their order, and owners that are slow."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import RespError
from harness.keys import KEYS, fill, values


def test_groupcache_72_an_operation_makes_one_hop_and_is_sent_back(lab):
    """mailgun/groupcache 72: two nodes forwarded a key to each other for ever."""
    cluster = lab.cluster(2, copies=1, threads=1)
    entry = cluster[0]
    # Until its next round, a node first asks the owner from before a handover. A stall can bring
    # that round early, and then another join gives another chance.
    for attempt in range(5):
        keys = [f"hop:{attempt}:{n:03}" for n in range(200)]
        fill(entry, "kept", keys)
        former = {key: cluster.owner(key) for key in keys}
        heir = cluster.add(host=f"127.0.0.{21 + attempt}")
        cluster.wait_settled()
        moved = [key for key in keys if former[key] is not entry and cluster.owner(key) is heir]
        with lab.recording() as recording:
            assert values(entry, moved) == {b"kept"}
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
    keys = KEYS[:50]
    fill(deaf, "kept", keys)
    lab.cut((cluster[0], deaf), (cluster[1], deaf))
    laps = 0
    while any(node.figure("ring_members") == 3 for node in cluster):
        laps += 1
        assert laps < 10000
        for node in cluster:
            replies = values(node, keys) - {b"kept", None}
            assert all(str(reply).startswith(("TRYAGAIN", "CLUSTERDOWN")) for reply in replies)
    assert laps, "no request was sent while the nodes disagreed"
    for side in cluster[:2], [deaf]:
        cluster.wait_settled(side)
    lab.cut()
    cluster.wait_settled()
    assert all(values(node, keys) == {b"kept"} for node in cluster)


def test_twemproxy_353_a_pipelined_delete_never_overtakes_a_set(make_cluster):
    """twemproxy 353: a pipelined delete overtook a set."""
    cluster = make_cluster(3)
    entry = cluster[0]
    commands = [command for key in KEYS for command in
                (("SET", key, "gone"), ("DEL", key), ("DEL", f"{key}:b"), ("SET", f"{key}:b", "b"))]
    for change in cluster.add, cluster[1].stop:
        with entry.resp() as client, ThreadPoolExecutor(1) as pool:
            changing, changed = pool.submit(change), False
            while not changed:
                changed = changing.done() and entry.settled_info()
                assert client.pipeline(commands)[1::4] == [1] * len(KEYS)
                assert values(entry) == {None}
                assert values(entry, [f"{key}:b" for key in KEYS]) == {b"b"}
            changing.result()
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


def test_a_late_reply_is_dropped_and_never_given_to_another_request(make_cluster):
    cluster = make_cluster(2, copies=1, request_timeout="200ms")
    far, near = cluster.key_owned_by(cluster[1]), cluster.key_owned_by(cluster[0])
    with cluster[0].resp() as client:
        client.call("MSET", far, "far", near, "near")
        cluster[1].pause()
        late, following = client.pipeline([("GET", far), ("GET", near)])
        cluster[1].resume()
        assert late is None or isinstance(late, RespError)
        assert following == b"near"
        cluster.wait_settled()
        assert client.pipeline([("GET", near), ("ECHO", "last")]) == [b"near", b"last"]
