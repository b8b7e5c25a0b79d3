"""What the options do to running nodes."""

import os

import memcached_wire as mc
import pytest
from harness import Process, RespError, program, wait_until
from native_client import Client, pb

MIB = 1 << 20
KEYS = [f"key:{n}" for n in range(1000)]


def fill(node):
    node.command("MSET", *(word for key in KEYS for word in (key, 1)))


def test_no_options_give_a_working_cluster_of_one(network, tmp_path):
    host = network.switch  # where the default ports are free
    with Process([*host.prefix, program("ringcached")], tmp_path / "log") as server:
        wait_until(lambda: " ready\n" in server.log(), "the node to be ready")
        assert host.run(program("ringctl"), "set", "k", "v").stdout == "OK\n"
        assert host.run("redis-cli", "-p", 7400, "get", "k").stdout == "v\n"
        rows = map(str.split, host.run("ss", "-Hlntu").stdout.splitlines())
        assert sorted((row[0], row[4]) for row in rows) == [
            *(("tcp", f"127.0.0.1:{port}") for port in (7400, 7500, 7600, 7700)),
            ("udp", "127.0.0.1:7500")]


def test_a_port_of_0_is_off(network, make_cluster):
    node = make_cluster(1, namespace=network.switch, host="127.0.0.1", memcached_port=0,
                        http_port=0)[0]
    rows = map(str.split, network.switch.run("ss", "-Hlnt").stdout.splitlines())
    assert {row[3] for row in rows} == {node.address, node.peer_address}


@pytest.mark.parametrize("zones, copies", [("aabb", 2), ([None] * 4, 3)], ids=["zone", "copies"])
def test_two_nodes_may_die_at_once_in_one_zone_or_with_three_copies(make_cluster, zones, copies):
    cluster = make_cluster(0, copies=copies)
    for zone in zones:
        cluster.add(zone=zone)
    cluster.wait_settled()
    fill(cluster[0])
    for node in cluster.nodes[2:]:
        node.pause()  # so that nothing is repaired between the two deaths
    for node in cluster.nodes[2:]:
        node.kill()
    assert cluster[1].command("EXISTS", *KEYS) == len(KEYS)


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


def test_sigterm_ends_at_the_deadline_when_the_keys_cannot_be_handed_over(make_cluster):
    cluster = make_cluster(2, copies=1, drain_timeout="100ms")
    fill(cluster[0])
    cluster[1].pause()
    assert cluster[0].stop() == 0
    assert "--drain-timeout has passed" in cluster[0].log()


@pytest.mark.parametrize("size", [8 * MIB, pytest.param(512 * MIB, marks=pytest.mark.slow)])
def test_a_raised_max_value_arrives_in_pieces_and_is_forwarded_and_copied(make_cluster, size):
    """Copying the input anew for each piece would take hours at 512 MiB."""
    cluster = make_cluster(2, max_value=size, memory=3 * size, request_timeout="60s")
    entry, value = cluster[0], os.urandom(size)
    key = cluster.key_owned_by(cluster[1]).encode()

    def trickle(connection, request):
        for start in range(0, len(request), 4000):
            connection.sendall(request[start:start + 4000])

    def check_and_delete(node):
        assert bool(node.command("GETDEL", key) == value)  # a diff of the two would take too long

    with mc.Wire.to(entry) as text, mc.Wire.to(entry) as binary, Client(entry.socket()) as native:
        trickle(text.socket, mc.set_line(key, value))
        assert text.line() == b"STORED"
        check_and_delete(entry)
        trickle(binary.socket, mc.set_packet(key, value))
        assert binary.response().status == mc.OK
        check_and_delete(entry)
        trickle(native.socket, native.encode({"set": {"key": key, "value": value}}))
        assert native.receive().status == pb.STATUS_OK
        check_and_delete(entry)
    with entry.resp() as client:
        trickle(client.socket, client.encode("SET", key, value))
        assert client.read() == b"OK"
    cluster[1].kill()
    check_and_delete(entry)
