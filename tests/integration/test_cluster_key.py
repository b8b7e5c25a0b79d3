"""Without the cluster key a node can neither join, read, replay nor get a member removed."""

import signal
import socket
import struct

import pytest
from harness import peer_wire, wait_until
from harness.connections import receive

OLD, NEW = "the old key, long enough", "the new key, long enough"


def key_file(folder, name, *keys):
    path = folder / name
    path.write_text("".join(f"{key}\n" for key in keys))
    return path


@pytest.mark.asan
def test_a_node_without_the_key_cannot_join(make_cluster, tmp_path):
    cluster = make_cluster(1, cluster_key_file=key_file(tmp_path, "ours", OLD))
    member = cluster[0]
    keyless = cluster.add(cluster_key_file=None, join=member.peer_address)
    wrong = cluster.add(cluster_key_file=key_file(tmp_path, "theirs", NEW),
                        join=member.peer_address)
    keyless.wait_for_log("only one of the two nodes has a cluster key")
    wrong.wait_for_log("does not have this node's cluster key")
    member.wait_for_log("cluster key")
    friend = cluster.add(cluster_key_file=None, env={"RINGCACHE_CLUSTER_KEY": OLD},
                         join=member.peer_address)
    cluster.wait_settled([member, friend])
    assert sorted(member.command("RING", "MEMBERS")) == [b"n1", b"n4"]
    assert not any(OLD in node.log() or NEW in node.log() for node in cluster)


@pytest.mark.asan
def test_a_plain_opening_is_no_way_round_the_key(make_cluster, tmp_path):
    node = make_cluster(1, cluster_key_file=key_file(tmp_path, "key", OLD))[0]
    keyed = b"RINGCACHE-PEER 1 keyed\r\n"
    call = peer_wire.opening(node)
    oversized_hello = b"\x16\x03\x01\x40\x00\x01\xff\xff\xff" + bytes(16380)
    for first, second in [(peer_wire.GREETING + call, b""), (keyed + call, b""), (keyed, call),
                          (keyed, oversized_hello)]:
        with node.socket(node.peer_port) as connection:
            connection.sendall(first)
            assert receive(connection, len(keyed)) == keyed
            connection.sendall(second)
            assert node.options["cluster"].encode() not in receive(connection, 1 << 20)


# Each of the next two tests also runs with no key, to show that it would notice.

@pytest.mark.parametrize("keyed", [True, False])
def test_traffic_between_nodes_cannot_be_read(lab, tmp_path, keyed):
    with lab.recording() as recording:
        cluster = lab.cluster(2, cluster_key_file=keyed and key_file(tmp_path, "key", OLD))
        cluster[0].command("SET", cluster.key_owned_by(cluster[1]), "a secret session")
        wait_until(lambda: recording.datagrams(cluster[0], cluster[1]), "gossip")
        packets = recording.packets()
    streams, datagrams = (b"".join(p.payload for p in packets if p.protocol == protocol)
                          for protocol in (socket.IPPROTO_TCP, socket.IPPROTO_UDP))
    name = cluster.options["cluster"].encode()
    assert [b"a secret session" in streams, name in streams, name in datagrams] == [not keyed] * 3


@pytest.mark.parametrize("keyed", [True, False])
def test_news_of_a_death_without_the_key_removes_nobody(lab, tmp_path, keyed):
    cluster = lab.cluster(3, cluster_key_file=keyed and key_file(tmp_path, "key", OLD))
    hearer, teller, victim = cluster
    with lab.recording() as recording:
        def member_id(node):
            if not keyed:
                return peer_wire.member_id(node)
            sent = wait_until(lambda: recording.datagrams(node, hearer if node is not hearer
                                                          else teller), "gossip")
            return struct.unpack_from(">Q", sent[0], 1)[0]
        ids = {node: member_id(node) for node in cluster}

    def record(node):
        return peer_wire.record(node, ids[node])
    news = peer_wire.encode("gossip.Message", f"""
        version: 1 type: NEWS cluster: "{cluster.options['cluster']}" copies: 2 joined: true
        to_id: {ids[hearer]} to_name: {peer_wire.name_hash(hearer)} sender {{ {record(teller)} }}
        news {{ {record(victim)} incarnation: 1000 state: LEFT }}""")
    header = struct.pack(">BQQQ", 1, ids[teller], ids[hearer], 1 << 40)
    before = len(hearer.log())
    with lab.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        for datagram in news, header + news + bytes(16):
            udp.sendto(datagram, (hearer.host, hearer.peer_port))
    if keyed:
        hearer.wait_for_log("not sealed with this node's cluster key")
        cluster.wait_settled()
        assert victim.name not in hearer.log()[before:]
    else:
        wait_until(lambda: victim.name in hearer.log()[before:], "the news to be believed")


@pytest.mark.asan
def test_replayed_packets_change_nothing_even_after_a_restart(lab, tmp_path):
    with lab.recording() as recording:
        cluster = lab.cluster(2, cluster_key_file=key_file(tmp_path, "key", OLD))
        hearer, gone = cluster
        wait_until(lambda: recording.datagrams(gone, hearer), "gossip")
        assert gone.stop() == 0
        datagrams = recording.datagrams(gone, hearer)
        segments = [packet.payload for packet in recording.packets()
                    if packet[:3] == (socket.IPPROTO_TCP, gone.host, hearer.host)
                    and packet.payload]

    def replay():
        cluster.wait_settled()
        before = len(hearer.log())
        with lab.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
            for datagram in datagrams + [b"\x01the last"]:
                udp.sendto(datagram, (hearer.host, hearer.peer_port))
        with hearer.socket(hearer.peer_port) as connection:
            greeting, hello, *rest = segments[:4]
            for segment in greeting, hello:
                connection.sendall(segment)
                assert connection.recv(65536)
            connection.sendall(b"".join(rest))
            receive(connection, 1 << 20)
        wait_until(lambda: "not sealed" in hearer.log()[before:], "the last datagram")
        assert hearer.command("RING", "MEMBERS") == [b"n1"]
        assert gone.name not in hearer.log()[before:]
        return hearer.log()[before:]

    assert "it is a replay" in replay()
    hearer.restart()
    replay()


@pytest.mark.asan
def test_the_key_is_rotated_without_an_error_or_a_removal(make_cluster, tmp_path):
    cluster = make_cluster(0)
    for name in "abc":
        cluster.add(cluster_key_file=key_file(tmp_path, name, OLD))
    cluster.wait_settled()
    counters = [cluster.key_owned_by(node) for node in cluster]
    total = 0
    for keys in [OLD, NEW], [NEW, OLD], [NEW], ["too short"]:
        for node, name in zip(cluster, "abc"):
            key_file(tmp_path, name, *keys)
            before = len(node.log())
            node.signal(signal.SIGHUP)
            logged = "kept the old cluster key" if keys == ["too short"] else "reloaded the cluster"
            wait_until(lambda: logged in node.log()[before:], logged)
            for through in cluster:
                total += 1
                assert [through.command("INCR", key) for key in counters] == [total] * 3
    members = list(cluster)
    assert not any("is dead" in node.log() for node in members)
    cluster.add(cluster_key_file=key_file(tmp_path, "old", OLD)).wait_for_log(
        "does not have this node's cluster key")
    members.append(cluster.add(cluster_key_file=key_file(tmp_path, "new", NEW)))
    cluster.wait_settled(members)
