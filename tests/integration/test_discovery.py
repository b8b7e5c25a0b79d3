"""Hosts in network namespaces: discovery by DNS, partitions, and a network without UDP."""

import socket
import time
from pathlib import Path

import pytest
from harness import RespError
from harness.library_driver import SET, Library, Op
from harness.manifest import pod_environment
from harness.name_server import name_server

SERVICE = "ringcache-peers.default.svc"
SECRET = "one secret for the password and the key"


def pod(cluster, host, join=None):
    """A node with the options of the Kubernetes manifest."""
    name = f"ringcache-{len(cluster)}"
    env = pod_environment(name, host.address, cluster.folder)
    for option in ("RINGCACHE_PASSWORD_FILE", "RINGCACHE_CLUSTER_KEY_FILE"):
        Path(env[option]).write_text(SECRET)
    node = cluster.new_node(name, namespace=host, env=env, bind=None, port=None, cluster=None,
                            join=join)
    node.password = SECRET
    return node


def drop(host, match):
    host.run("nft", "-f", "-", input=f"""table inet test {{
        chain input {{ type filter hook input priority 0; {match} drop; }}
    }}""")


def cluster_dns(network, folder, domain="cluster.local"):
    """DNS as pods in the namespace "default" have it, with a record for each pod of SERVICE."""
    search = f"search default.svc.{domain} svc.{domain} {domain}\noptions ndots:5\n"
    return name_server(network, folder, f"{SERVICE}.{domain}", search)


def assert_waits_for_dns(node):
    node.wait_for_log(f"until a name in --join resolves, or a member makes contact: {SERVICE}")
    reply = node.http("/readyz")
    assert reply.status == 503 and "waiting for a name in --join to resolve" in reply.text
    assert (node.figure("ring_awaiting_dns"), node.figure("ring_serving")) == (1, 0)
    for command in [("SET", "key", node.name), ("MGET", "key")]:
        with pytest.raises(RespError, match="^CLUSTERDOWN .* a name in --join to resolve"):
            node.command(*command)


@pytest.mark.parametrize("fault", ["no record", "lost packets"])
def test_a_node_serves_nothing_until_a_name_has_resolved(network, make_cluster, tmp_path, fault):
    """goakt 1265: each node was ready alone, and served values that the others had overwritten."""
    hosts = [network.add_host() for _ in range(3)]
    with cluster_dns(network, tmp_path) as publish:
        if fault == "lost packets":
            publish(host.address for host in hosts)
            drop(network.switch, "udp dport 53")
        cluster = make_cluster(0, request_timeout="500ms")
        for host in hosts:
            pod(cluster, host).start()
        for node in cluster:
            assert_waits_for_dns(node)

        publish(host.address for host in hosts)
        network.switch.run("nft", "flush", "ruleset")
        cluster.wait_settled()
    assert cluster.figures("ring_awaiting_dns") == cluster.figures("ring_slots_merged") == [0] * 3
    cluster[0].command("SET", "key", "new")
    assert [node.command("GET", "key") for node in cluster] == [b"new"] * 3


def test_pods_meet_under_another_cluster_domain(network, make_cluster, tmp_path):
    hosts = [network.add_host() for _ in range(2)]
    with cluster_dns(network, tmp_path, "k8s.example") as publish:
        publish(host.address for host in hosts)
        cluster = make_cluster(0)
        for host in hosts:
            pod(cluster, host).start()
        cluster.wait_settled()
    assert cluster.figures("ring_members") == [2, 2]


def test_a_waiting_node_joins_a_member_that_finds_it_and_stops_when_asked(
        network, make_cluster, tmp_path):
    hosts = [network.add_host() for _ in range(3)]
    with cluster_dns(network, tmp_path):
        cluster = make_cluster(0, request_timeout="500ms", drain_timeout="10m")
        found, unfound = (pod(cluster, host).start() for host in hosts[:2])
        assert_waits_for_dns(found)
        finder = pod(cluster, hosts[2], join=found.peer_address).start()
        cluster.wait_settled([found, finder])
        found.wait_ready()

        assert_waits_for_dns(unfound)
        with network.switch.entered():
            library = Library(f"{unfound.address},{finder.address}", password=SECRET)
        with library:
            assert library.statuses([Op(SET, b"key", b"moved on")]) == [0]
        assert found.command("GET", "key") == b"moved on"
        assert unfound.stop() == 0


def test_nodes_meet_through_a_name_and_again_after_every_address_changes(
        network, make_cluster, tmp_path):
    """redis 2706: every address changed, and names were resolved only once."""
    hosts = [network.add_host() for _ in range(3)]
    with cluster_dns(network, tmp_path) as publish:
        cluster = make_cluster(0)
        for host in hosts:
            pod(cluster, host).start()
        for node in cluster:
            node.wait_for_log(f"cannot resolve {SERVICE}")
        publish(host.address for host in hosts)
        cluster.wait_settled()

        for number, (node, host) in enumerate(zip(cluster, hosts)):
            node.kill()
            host.set_address(f"10.74.0.{50 + number}")
            node.host = node.env["RINGCACHE_ADVERTISE"] = host.address
        for node in cluster:
            node.start()
        for node in cluster:
            cluster.wait_settled([node])  # the name still gives the old addresses
        # More records than a plain DNS datagram holds, most of them of pods that are gone.
        publish([*(f"10.74.0.{n}" for n in range(100, 140)), *(host.address for host in hosts)])
        cluster.wait_settled()


def test_a_silent_name_server_holds_nothing_up(network, make_cluster):
    host = network.add_host()
    host.replace_file("/etc/resolv.conf", "nameserver 127.0.0.1\noptions timeout:30 attempts:5\n")
    with host.entered(), socket.socket(type=socket.SOCK_DGRAM) as dns:
        dns.bind(("127.0.0.1", 53))
        dns.settimeout(60)
        cluster = make_cluster(0, host="127.0.0.1", namespace=host)
        first = cluster.add()
        second = cluster.add(join=f"{SERVICE},{first.peer_address}")
        assert b"ringcache-peers" in dns.recv(512)
        cluster.wait_settled()
        assert second.stop() == 0
    assert "cannot resolve" not in second.log(), "the look-up was to outlast the node"


def test_a_partition_heals_and_tcp_stands_in_for_udp(network, make_cluster):
    """memberlist 257: TCP worked and UDP did not."""
    hosts = [network.add_host() for _ in range(3)]
    cluster = make_cluster(0)
    for host in hosts:
        pod(cluster, host, join=hosts[0].address).start()
    cluster.wait_settled()

    drop(hosts[2], "udp dport 7500")
    cluster[2].wait_for_log("answers over TCP but not over UDP")
    time.sleep(2)  # longer than it takes to drop a silent member
    assert not any("is dead" in node.log() for node in cluster)
    hosts[2].run("nft", "flush", "ruleset")

    drop(hosts[2], 'iifname "eth0"')
    cluster.wait_settled(cluster.nodes[:2])
    cluster.wait_settled(cluster.nodes[2:])
    hosts[2].run("nft", "flush", "ruleset")
    cluster.wait_settled()
