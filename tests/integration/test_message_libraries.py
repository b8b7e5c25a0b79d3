"""Libraries that need publish/subscribe or client tracking, unchanged, on three nodes."""

import json
import signal
from pathlib import Path

import pytest
import redis
from harness import Process, run, wait_until
from harness.applications import node_modules

PROGRAM = Path(__file__).parent / "node_clients/messages.js"
BOUND_MS = 2000


def command(scenario, nodes):
    return ["env", f"NODE_PATH={node_modules()}", "node", PROGRAM, scenario,
            *(f"{node.host}:{node.port}" for node in nodes)]


@pytest.mark.parametrize("scenario", ["node-redis", "ioredis", "sharded"])
def test_socket_io_reaches_the_browsers_of_every_server(cluster, scenario):
    assert json.loads(run(*command(scenario, cluster), check=True).stdout) == {
        "heard": [list(range(60))] * 3, "answers": [3] * 3, "sockets": 3}


def test_redis_py_subscribes(cluster):
    with redis.Redis(cluster[0].host, cluster[0].port).pubsub() as ear:
        ear.psubscribe("py:*")
        assert ear.get_message(timeout=60)["type"] == "psubscribe"
        assert redis.Redis(cluster[1].host, cluster[1].port).publish("py:1", "text") == 1
        assert ear.get_message(timeout=60)["data"] == b"text"


def test_node_rediss_cache_is_never_stale_past_the_bound(lab, tmp_path):
    cluster = lab.cluster(4, quorum=3, request_timeout="30s")
    near, far = cluster[:2]
    words = command("cache", [near, far])

    def keep_writing(turns):
        goal = int(far.command("GET", "counter:0") or 0) + turns
        wait_until(lambda: int(far.command("GET", "counter:0") or 0) >= goal, "more writes")

    with Process([*lab.namespace.prefix, *words], tmp_path / "clients.log") as clients:
        keep_writing(3)
        cluster[3].kill()
        cluster.wait_settled()
        keep_writing(2)
        cluster[3].start()
        cluster.wait_settled()
        lab.isolate(near, cluster)
        cluster.wait_settled(cluster[1:])
        keep_writing(9)
        lab.cut()
        cluster.wait_settled()
        keep_writing(2)
        clients.signal(signal.SIGUSR2)
        assert clients.wait(60) == 0
    outcome = json.loads(clients.log())
    print(outcome)
    assert outcome["stalestMs"] < BOUND_MS and outcome["hitCount"] > 1000
