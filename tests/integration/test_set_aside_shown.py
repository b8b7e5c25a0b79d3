"""What clients and operators are told about a node that is set aside."""

import json

import pytest
from harness import RespError, program, run, wait_until
from harness.aside import set_aside
from harness.keys import KEYS, fill
from harness.library_driver import INCREMENT, Library, Op
from harness.native_client import Client, pb

WHY = "it keeps failing and coming back"


def ringctl(node, *words):
    return run(program("ringctl"), "--server", node.address, "--timeout=50s", *words,
               check=True).stdout


@pytest.fixture
def cluster(make_cluster):
    """n3 is set aside."""
    made = make_cluster(3, redis_cluster_api=True, drain_timeout="10m")
    fill(made[0], "value")
    set_aside(made, made[2])
    return made


def test_operators_see_which_node_and_why_until_it_is_back(cluster):
    sick = cluster[2]
    reply = sick.http("/readyz")
    assert (reply.status, reply.text) == (503, f"set aside (flapping): {WHY}\n")
    assert cluster.figures("ring_set_aside") == [0, 0, 1] and sick.figure("set_asides") == 1
    assert cluster.figures("ring_members") == [2] * 3
    for node in cluster:
        lines = node.http("/metrics").text.splitlines()
        assert 'ringcache_member_set_aside{member="n3",reason="flapping"} 1' in lines
        assert 'ringcache_members{state="set_aside"} 1' in lines

        status = json.loads(node.http("/api/status").text)
        report = json.loads(ringctl(node, "--json", "status"))
        event = [event for event in status["events"] if event["change"] == "set_aside"][-1]
        for shown in (status["members"][-1], report["members"][-1], event):
            assert (shown["name"], shown["reason"], shown["reason_text"]) == ("n3", "flapping", WHY)
        assert status["members"][-1]["state"] == report["members"][-1]["state"] == "set_aside"
        assert status["members"][-1]["owned_slots"] == report["members"][-1]["share"] == 0
        assert (report["set_aside"], report["keys"]) == (1, len(KEYS))
        text = ringctl(node, "status")
        assert "2 members and 1 set aside" in text and f"n3 is set aside (flapping): {WHY}" in text

    sick.wait_ready()
    assert sick.figure("ring_owned_keys") > 0 and sick.figure("ring_slots_to_receive") == 0
    cluster.wait_settled()
    assert not any("member_set_aside{" in node.http("/metrics").text for node in cluster)


def test_clients_are_sent_elsewhere_and_the_node_leaves_at_once(cluster):
    sick = cluster[2]
    for command in [("GET", "a"), ("MGET", "a", "b"), ("SET", "a", 1)]:
        with pytest.raises(RespError, match="^CLUSTERDOWN this node is set aside"):
            sick.command(*command)
    with sick.socket(sick.memcached_port) as memcached:
        memcached.sendall(b"get a b\r\n")
        assert memcached.recv(200).startswith(b"SERVER_ERROR this node is set aside")
    assert b"cluster_state:fail" in sick.command("CLUSTER", "INFO")
    with sick.socket() as connection:
        native = Client(connection)
        for reply in (native.get(b"a"), native.call(flush={}),
                      native.call(batch={"operations": [{"get": {"key": b"a"}}]}).results[0]):
            assert reply.status == pb.STATUS_NO_QUORUM and reply.use_another_node

    for node in cluster:
        assert node.command("RING", "MEMBERS") == [b"n1", b"n2"]
        assert node.command("RING", "ASIDE") == [b"n3", b"flapping"]
        assert len(node.command("CLUSTER", "SHARDS")) == 2
        assert sick.port not in {owner[1] for _, _, owner in node.command("CLUSTER", "SLOTS")}
        with node.socket() as connection:
            ring = Client(connection).call(ring={}).ring
        assert {ring.members[holder].name for holder in ring.holders} == {"n1", "n2"}
        assert (ring.members[2].state, ring.members[2].aside_reason) == (
            pb.MEMBER_STATE_DEAD, "flapping")

    ops = [Op(INCREMENT, b"counter %d" % (n % 50), delta=1) for n in range(100)]
    with Library(sick.address) as library:
        assert [result.number for result in library.run(ops)] == [1] * 50 + [2] * 50
    with Library(f"{sick.address},{cluster[0].address}", single_node=1) as library:
        assert [result.number for result in library.run(ops)] == [3] * 50 + [4] * 50

    assert "n3 has left" in ringctl(cluster[0], "leave", "n3")
    assert sick.wait_exit() == 0
    wait_until(lambda: cluster[0].command("RING", "ASIDE") == [], "n1 to hear that n3 has left")
