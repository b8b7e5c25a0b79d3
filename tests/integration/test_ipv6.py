"""Nodes and their clients over IPv6."""

import json
import socket

import pytest
import redis
from harness import program, run
from pymemcache.client.base import Client


@pytest.fixture(scope="module")
def cluster(make_module_cluster):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    return make_module_cluster(2, host="::1", redis_cluster_api=True)


def test_addresses_are_shown_in_brackets(cluster):
    cluster[0].wait_for_log(f"n2 at [::1]:{cluster[1].peer_port} joined")
    assert b"addr=[::1]:" in cluster[0].command("CLIENT", "INFO")


def test_every_port_serves_its_clients(cluster):
    first, second = cluster
    items = {cluster.key_owned_by(node): node.name.encode() for node in cluster}
    with redis.Redis("::1", first.port) as client:
        assert client.mset(items)
    memcached = Client(("::1", second.memcached_port))
    assert memcached.get_many(items) == items
    memcached.close()
    assert first.http("/readyz").status == 200

    ringctl = [program("ringctl"), "--server", first.address]
    for key, value in items.items():
        assert run(*ringctl, "get", key, text=False).stdout == value + b"\n"
    status = json.loads(run(*ringctl, "--json", "status").stdout)
    assert status["settled"] and [m["address"] for m in status["members"]] == [
        node.address for node in cluster]


def test_a_cluster_aware_client_reaches_every_owner(cluster):
    before = cluster.figures("forwarded_operations")
    client = redis.RedisCluster("::1", cluster[0].port)
    assert all(client.set(cluster.key_owned_by(node, "aware"), 1) for node in cluster)
    assert cluster.figures("forwarded_operations") == before


def test_every_ipv6_address_of_a_name_is_a_seed(network, make_cluster):
    host = network.add_host()
    addresses = [f"fd74::{n}" for n in range(1, 7)]
    for address in addresses:
        host.run("ip", "address", "add", f"{address}/128", "dev", "lo", "nodad")
    host.replace_file("/etc/hosts", "".join(f"{address} peers.test\n" for address in addresses))
    host.replace_file("/etc/host.conf", "multi on\n")
    cluster = make_cluster(0, namespace=host, port=None, join="peers.test", insecure=True)
    for address in addresses[1::2]:
        cluster.add(host=address)
    cluster.wait_settled()
