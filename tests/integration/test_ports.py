"""The ports that a node opens, by default and when told otherwise."""

import pytest
from harness import Process, program, wait_until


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


@pytest.mark.asan
@pytest.mark.parametrize("option", ["port", "peer_port", "memcached_port", "http_port"])
def test_a_taken_port_is_named_with_its_flag(cluster, make_cluster, option):
    taken = getattr(cluster[0], option)
    node = make_cluster(0).new_node(host=cluster[0].host, **{option: taken}).start(wait=False)
    assert node.wait_exit() == 1
    assert f":{taken} " in node.log() and "--" + option.replace("_", "-") in node.log()
    assert "in use" in node.log()
