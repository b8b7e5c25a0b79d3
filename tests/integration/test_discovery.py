"""Hosts in network namespaces: discovery by DNS, partitions, and a network without UDP."""

import signal
import socket
import time
from pathlib import Path

from harness import Process, wait_until
from harness.manifest import pod_environment

SERVICE = "ringcache-peers.default.svc.cluster.local"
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


def test_nodes_meet_through_a_name_and_again_after_every_address_changes(
        network, make_cluster, tmp_path):
    """redis 2706: every address changed, and names were resolved only once."""
    hosts = [network.add_host() for _ in range(3)]
    records = tmp_path / "records"
    records.write_text("")
    for host in hosts:
        host.replace_file("/etc/resolv.conf", f"nameserver {network.switch.address}\n")

    def publish(addresses):
        records.write_text("".join(f"{address} {SERVICE}\n" for address in addresses))
        dns.signal(signal.SIGHUP)

    command = ["dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts",
               f"--addn-hosts={records}", "--local=/#/"]
    with Process([*network.switch.prefix, *command], tmp_path / "dnsmasq.log") as dns:
        wait_until(lambda: "read " in dns.log(), "dnsmasq to start")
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
