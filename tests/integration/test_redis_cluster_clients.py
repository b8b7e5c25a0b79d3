"""Cluster-aware libraries with their defaults, on --redis-cluster-port, as the ring changes."""

import contextlib
import json
import signal
import sys
import time

from harness import ROOT, Process, wait_until
from harness.applications import node_modules

FOLDER = ROOT / "tests/integration"
NODE_LIBRARIES = ["ioredis", "redis4", "redis5", "redis"]  # the last three are node-redis


@contextlib.contextmanager
def busy_clients(folder, libraries, *arguments):
    """Yields a dictionary that has each client's report afterwards."""
    commands = {name: ["node", FOLDER / "node_clients/follow.js", name] for name in NODE_LIBRARIES}
    commands["redis-py"] = [sys.executable, FOLDER / "python_clients/follow.py"]
    commands["phpredis"] = ["php", FOLDER / "php_clients/follow.php"]
    env = {"NODE_PATH": str(node_modules())}
    reports = {}
    with contextlib.ExitStack() as stack:
        clients = {name: stack.enter_context(Process([*commands[name], *arguments],
                                                     folder / f"{name}.log", env))
                   for name in libraries}
        for name, client in clients.items():
            wait_until(lambda: "running" in client.log() or client.poll() is not None, name)
        yield reports
        for client in clients.values():
            client.signal(signal.SIGTERM)
        for name, client in clients.items():
            assert client.wait() == 0, f"{name}: {client.log()}"
            reports[name] = json.loads(client.log().splitlines()[-1])


def assert_every_request_counted_once(reports):
    assert {name: report["failures"] for name, report in reports.items()
            if report["failures"]} == {}
    for name, report in reports.items():
        assert report["counted"] == report["sent"] > 0, name


def ports(nodes):
    return sorted(node.redis_cluster_port for node in nodes)


def test_clients_follow_a_join_and_a_leave_with_no_failed_request(make_cluster, tmp_path):
    cluster = make_cluster(3, redis_cluster_port=True, redis_cluster_linger="7s",
                           request_timeout="30s")
    seed = cluster[0]
    libraries = [*NODE_LIBRARIES, "redis-py"]
    with busy_clients(tmp_path, libraries, seed.host, seed.redis_cluster_port) as reports:
        newcomer = cluster.add()
        cluster.wait_settled()
        wait_until(lambda: newcomer.figure("redis_cluster_connections") >= len(libraries),
                   "every client to use the newcomer")
        # phpredis crashes at a redirect to a node that it does not know, so it misses the join.
        with busy_clients(tmp_path, ["phpredis"], seed.host, seed.redis_cluster_port) as late:
            assert seed.stop() == 0
            cluster.wait_settled()
            time.sleep(0.5)  # for requests that would still go to the node that has left
    assert_every_request_counted_once(reports | late)
    for name in NODE_LIBRARIES:
        assert sorted(reports[name]["nodes"]) == ports(cluster.live), name


def test_tls_clients_check_the_advertised_name_and_end_the_wait(make_cluster, tmp_path, pki):
    """The certificate has a name and no address. The node leaves as soon as they have moved."""
    cluster = make_cluster(3, redis_cluster_port=True, redis_cluster_linger="60s",
                           host="127.0.0.1", advertise="localhost", request_timeout="30s",
                           tls_cert=pki / "first.crt", tls_key=pki / "first.key")
    with busy_clients(tmp_path, ["ioredis", "redis5"], "localhost", cluster[0].redis_cluster_port,
                      pki / "ca.crt") as reports:
        cluster[1].signal(signal.SIGTERM)
        assert cluster[1].wait_exit(30) == 0
    assert_every_request_counted_once(reports)
    assert [sorted(report["nodes"]) for report in reports.values()] == [ports(cluster.live)] * 2
