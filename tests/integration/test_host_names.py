"""Names in --bind and --advertise, on hosts whose DNS is down or whose own name is loopback."""

import re

import pytest
from harness import ROOT, program, run
from harness.name_server import name_server

UNIT = dict(re.findall(r"^(\w+)=(.*)", (ROOT / "deploy/systemd/ringcache.service").read_text(),
                       re.MULTILINE))
DEBIAN_HOSTS = "127.0.0.1 localhost a.localhost\n127.0.1.1 cache1\n"


def check(host, *flags):
    return run(*host.prefix, program("ringcached"), "--check-config", "--insecure", *flags)


@pytest.mark.parametrize("option", ["bind", "advertise"])
def test_a_node_that_gets_no_answer_from_dns_exits_to_be_restarted(
        network, make_cluster, tmp_path, option):
    host = network.add_host()
    host.replace_file("/etc/resolv.conf", f"nameserver {network.switch.address}\n")
    node = make_cluster(0).new_node(namespace=host, insecure=True, **{option: "cache1.test"})
    code = node.start(wait=False).wait_exit()
    assert code == 1 and f"--{option}: cannot look 'cache1.test' up for now" in node.log()
    assert str(code) not in UNIT["RestartPreventExitStatus"].split()
    assert (UNIT["Restart"], UNIT["StartLimitIntervalSec"]) == ("on-failure", "0")

    with name_server(network, tmp_path, "cache1.test") as publish:
        publish([host.address])
        assert node.start().command("CONFIG", "GET", option)[1].decode() == host.address
        misspelt = check(host, f"--{option}", "cahce1.test")
    assert misspelt.returncode == 2 and "nor a known host name" in misspelt.stderr


@pytest.mark.parametrize("bind", ["0.0.0.0", "10.74.0.2"])
def test_peers_reach_a_node_whose_advertised_name_is_loopback_at_home(network, make_cluster, bind):
    home, away = network.add_host(), network.add_host()
    home.replace_file("/etc/hosts", DEBIAN_HOSTS)
    cluster = make_cluster(0, insecure=True)
    node = cluster.add(namespace=home, bind=bind, advertise="cache1", redis_cluster_port=True)
    peer = cluster.add(namespace=away)
    cluster.wait_settled()
    node.wait_for_log(f"'cache1' is 127.0.1.1 on this machine, so peers are given {home.address}")
    node.wait_for_log("clients are sent to cache1")
    key = cluster.key_owned_by(node)
    peer.command("SET", key, "forwarded")
    assert node.command("GET", key) == b"forwarded"


@pytest.mark.asan
def test_loopback_is_advertised_only_where_it_is_meant(network):
    host = network.add_host()
    host.replace_file("/etc/hosts", DEBIAN_HOSTS)
    for flags, advertised, warning in [
            ("--bind 0.0.0.0 --advertise localhost", "127.0.0.1", None),
            ("--bind 0.0.0.0 --advertise a.localhost", "127.0.0.1", None),
            ("--bind 0.0.0.0 --advertise 127.0.1.1", "127.0.1.1", None),
            ("--advertise cache1", "127.0.0.1", "so peers are given 127.0.0.1 instead"),
            ("--bind cache1", "127.0.1.1", "so no other can reach the node")]:
        done = check(host, *flags.split())
        assert f"\nadvertise = {advertised}\n" in done.stdout, flags
        assert warning in done.stderr if warning else done.stderr == "", flags

    host.run("ip", "address", "flush", "dev", "eth0")
    done = check(host, "--bind", "0.0.0.0", "--advertise", "cache1")
    assert done.returncode == 1 and "127.0.1.1 on this machine, which peers cannot" in done.stderr
