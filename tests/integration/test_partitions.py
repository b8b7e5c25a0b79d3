"""Broken networks: what is left when a partition heals, and what a node short of a quorum does."""

import pytest
from harness import RespError, wait_until
from harness import memcached_wire as mc
from harness.keys import KEYS, fill, values
from harness.native_client import Client, pb

UNWRITTEN, REWRITTEN, DELETED, FLUSHED = DATABASES = range(4)
BYSTANDERS = [f"bystander:{n}" for n in range(200)]


@pytest.fixture(scope="module")
def healed(module_lab):
    """One partition, with a database for each thing that was done on its larger side."""
    cluster = module_lab.cluster(3)
    near, _, far = cluster
    for database in DATABASES:
        fill(near, "old", KEYS + BYSTANDERS, database)
    module_lab.split(far, cluster)
    fill(near, "new", database=REWRITTEN)
    assert near.pipeline([("SELECT", DELETED), ("DEL", *KEYS)]) == [b"OK", len(KEYS)]
    assert near.pipeline([("SELECT", FLUSHED), ("FLUSHDB",)]) == [b"OK", b"OK"]
    assert all(values(far, database=database) == {b"old", None} for database in DATABASES)
    module_lab.cut()
    cluster.wait_settled()
    return cluster


def read_database(nodes, database, keys=KEYS):
    return set().union(*(values(node, keys, database) for node in nodes))


def test_memberlist_222_a_partition_heals_and_unwritten_keys_stay(healed):
    """memberlist 222: a long partition never healed. The simulator holds one for 15 minutes."""
    assert read_database(healed, UNWRITTEN) == {b"old"}


def test_mcrouter_202_an_owner_that_was_cut_off_brings_back_no_old_value(healed):
    """mcrouter 202: an owner was cut off, and came back with a value that had been rewritten."""
    # Only one side wrote, and it had a copy of every key, so the merge has no cause to drop one.
    assert read_database(healed, REWRITTEN) == {b"new"}


def test_hazelcast_10461_a_delete_on_one_side_survives_the_merge(healed):
    """hazelcast 10461: a delete on one side of a split was undone by the merge."""
    assert read_database(healed, DELETED) == {None}
    assert read_database(healed, DELETED, BYSTANDERS) == {b"old"}


def test_redis_2890_a_flush_reaches_a_node_that_was_away(healed):
    """redis 2890: a slow flush caused a failover, which brought the data back."""
    assert read_database(healed, FLUSHED) == {None}
    assert read_database(healed, UNWRITTEN) == {b"old"}


def test_dynomite_649_a_short_network_fault_leaves_no_gap_in_the_copies(lab):
    """dynomite 649: a short network fault left copies different for good."""
    cluster = lab.cluster(3, request_timeout="30s")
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
        assert [client.read() for _ in KEYS] == [b"OK"] * len(KEYS)
    cluster.wait_settled()
    owner.kill()
    cluster.wait_settled()
    assert values(copy) == {b"new"}


@pytest.mark.asan
def test_short_of_a_quorum_every_protocol_refuses(make_cluster):
    cluster = make_cluster(2, quorum=2)
    node = cluster[0]
    key = cluster.key_owned_by(node).encode()
    node.command("SET", key, 1)
    cluster[1].kill()
    wait_until(lambda: node.info()["ring_members"] == "1", "the other node to be dropped")
    assert node.http("/readyz").status == 503
    for command in [("GET", key), ("MGET", key, "other"), ("SET", key, 2), ("DBSIZE",)]:
        with pytest.raises(RespError, match="^CLUSTERDOWN"):
            node.command(*command)
    with mc.Wire.to(node) as text, mc.Wire.to(node) as binary, Client(node.socket()) as native:
        for line in b"get %s\r\n" % key, b"mg %s v\r\n" % key, mc.set_line(key, b"2"):
            assert text.line(line).startswith(b"SERVER_ERROR")
        for packet in mc.packet(mc.GET, key), mc.set_packet(key, b"2"):
            assert binary.response(packet).status == mc.TEMPORARY_FAILURE
        assert native.get(key).status == native.set(key, b"2").status == pb.STATUS_NO_QUORUM
