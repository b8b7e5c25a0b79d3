"""The HTTP port: metrics, health, the JSON behind the dashboard, the password and the limits."""

import base64
import contextlib
import json
import os
import re
import socket
import struct
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import ROOT, PortLease, Process, run, wait_until
from harness.connections import is_closed
from harness.keys import fill

sanitize = pytest.mark.sanitize
PASSWORD = "open: sesame"


@pytest.fixture(scope="module")
def cluster(make_module_cluster):
    return make_module_cluster(3, password=PASSWORD, zone='a"\\b')


def api(node, path="status"):
    reply = node.http(f"/api/{path}")
    assert (reply.status, reply.headers["Content-Type"]) == (200, "application/json")
    return json.loads(reply.text)


def samples(node):
    lines = [line for line in node.http("/metrics").text.splitlines() if line[0] != "#"]
    return {name.removeprefix("ringcache_"): float(value)
            for name, value in (line.rsplit(" ", 1) for line in lines)}


@sanitize
def test_metrics_count_what_clients_do(cluster):
    node = cluster[0]
    mine, theirs = cluster.key_owned_by(node), cluster.key_owned_by(cluster[1])
    before = samples(node)
    with node.resp() as client:
        for command in [("SET", mine, 1), ("GET", mine), ("GET", mine), ("GET", theirs)]:
            client.call(*command)
    after = samples(node)
    rise = {name: after[name] - before[name] for name in after}
    assert [rise[f"{name}_total"] for name in
            ("hits", "misses", "writes", "local_operations", "forwarded_operations")] == [
        2, 1, 1, 3, 1]
    for path in ("local", "remote"):
        assert rise[f'request_duration_seconds_bucket{{path="{path}",le="+Inf"}}'] == (
            rise[f'request_duration_seconds_count{{path="{path}"}}']) >= 2
    assert (after['members{state="alive"}'], after["ring_slots_short"], after["ready"]) == (3, 0, 1)


def test_promtool_accepts_the_metrics_and_the_alerts(cluster):
    done = run("promtool", "check", "metrics", input=cluster[0].http("/metrics").text)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")
    run("promtool", "test", "rules", ROOT / "deploy/prometheus/alerts_test.yml", check=True)
    used = re.findall(r"ringcache_(\w+)", (ROOT / "deploy/prometheus/alerts.yml").read_text())
    assert set(used) - samples(cluster[0]).keys() == {"member_set_aside"}  # while all are well
    assert "# TYPE ringcache_member_set_aside gauge" in cluster[0].http("/metrics").text


def test_prometheus_scrapes_the_cluster(cluster, tmp_path):
    (tmp_path / "prometheus.yml").write_text(json.dumps({
        "global": {"scrape_interval": "1s"},
        "rule_files": [str(ROOT / "deploy/prometheus/alerts.yml")],
        "scrape_configs": [{"job_name": "ringcache", "authorization": {"credentials": PASSWORD},
                            "static_configs": [{"targets": [n.http_address for n in cluster]}]}]}))
    with PortLease() as lease, Process(
            ["prometheus", f"--web.listen-address={lease.host}:{lease.port}",
             "--config.file=prometheus.yml", "--storage.tsdb.path=data"],
            tmp_path / "log", cwd=tmp_path):
        wait_until(lambda: "=> 16384 @" in run(
            "promtool", "query", "instant", f"http://{lease.host}:{lease.port}",
            "sum(ringcache_ring_owned_slots)", env={"no_proxy": "*"}).stdout, "a scrape of all")


@sanitize
def test_the_password_guards_all_but_health(cluster):
    def basic(text):
        return {"Authorization": "Basic " + base64.b64encode(text.encode()).decode()}

    node = cluster[0]
    for path in ("/healthz", "/readyz"):
        assert node.http(path, headers={}).status == 200
    wrong = [{}, basic(":wrong"), basic(PASSWORD[:4]), {"Authorization": "Basic !"},
             {"Authorization": "Bearer"}, {"Authorization": f"Bearer {PASSWORD}x"}]
    for path in ("/", "/main.js", "/metrics", "/api/status", "/api/ring", "/api/locate?key=a"):
        assert [node.http(path, headers=headers).status for headers in wrong] == [401] * len(wrong)
        assert node.http(path, headers=basic(f"anyone:{PASSWORD}")).status == 200
    assert node.http("/healthz/../metrics", headers={}).status == 401


@sanitize
def test_other_requests_are_refused(cluster):
    node = cluster[0]
    assert node.http("/api/status", "POST", b"{}").status == 405
    assert node.http("/../CMakeLists.txt").status == 404
    assert node.http("/api/locate").status == 400
    assert node.http("/readyz", "HEAD")[::2] == (200, "")
    for junk in (b"PING\r\n", b"GET /" + b"a" * 200_000, b"\0\xff\r\n\r\n",
                 b"POST / HTTP/1.1\r\nContent-Length: 99999999999\r\n\r\n",
                 b"POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n" + b"0" * 200_000):
        with node.socket(node.http_port, timeout=8) as connection:
            with contextlib.suppress(ConnectionError):
                connection.sendall(junk)
            assert is_closed(connection)


@sanitize
def test_idle_connections_cannot_keep_a_probe_out(cluster):
    node = cluster[0]
    before = len(os.listdir(f"/proc/{node.pid}/fd"))
    with contextlib.ExitStack() as stack:
        idle = [stack.enter_context(node.socket(node.http_port, timeout=8)) for _ in range(300)]
        assert node.http("/healthz").status == 200
        assert is_closed(idle[0])
        assert len(os.listdir(f"/proc/{node.pid}/fd")) <= before + 70


@sanitize
def test_one_node_describes_the_whole_cluster(cluster):
    node = cluster[2]
    key = b"<b>\0\xff\n"
    with cluster[0].resp() as client:
        client.pipeline([("SET", key, 1)] + [("GET", key)] * 2000)

    def described():
        status = api(node)
        assert all(member["figures"] for member in status["members"])
        assert status["hot_keys"] and status["hot_keys"][0]["key"] == "<b>\\x00\\xff\\n"
        assert status["hot_keys"][0]["holders"] == node.owners(key)
        keys = sum(member["figures"]["ring_owned_keys"] for member in status["members"])
        assert keys == node.command("DBSIZE")
        return status
    status = wait_until(described)
    assert {(m["name"], m["state"], m["zone"]) for m in status["members"]} == {
        (each.name, "alive", 'a"\\b') for each in cluster}
    assert status["ring_checksum"] == node.info()["ring_checksum"]
    assert {("n1", "joined"), ("n2", "joined")} <= {
        (event["name"], event["change"]) for event in status["events"]}

    ring, place = api(node, "ring"), api(node, "locate?x=1&key=%3Cb%3E%00%FF%0A")
    assert place["holders"] == node.owners(key)
    assert ring["names"][ring["owners"][place["slot"]]] == place["holders"][0]
    for member in status["members"]:
        assert ring["owners"].count(ring["names"].index(member["name"])) == member["owned_slots"]


@sanitize
def test_a_silent_member_does_not_hang_the_status(make_cluster):
    cluster = make_cluster(2, request_timeout="10m")
    node = cluster[0]
    cluster[1].pause()
    for _ in range(20):  # clients that hang up while they wait
        with node.socket(node.http_port) as connection:
            connection.sendall(b"GET /api/status HTTP/1.1\r\n\r\n")
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    with ThreadPoolExecutor(8) as pool:
        for status in pool.map(api, [node] * 8):
            assert [bool(member["figures"]) for member in status["members"]] == [True, False]
    wait_until(lambda: api(node)["members"][1]["state"] == "dead")
    assert samples(node)['members{state="dead"}'] == 1


@pytest.mark.asan
def test_ready_means_in_sync(make_cluster, tmp_path):
    cluster = make_cluster(0, quorum=2)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        first = cluster.add(env={"NOTIFY_SOCKET": systemd.getsockname()})
        assert (first.http("/healthz").status, first.http("/readyz").status) == (200, 503)
        with pytest.raises(BlockingIOError):
            systemd.recv(100, socket.MSG_DONTWAIT)
        cluster.add()
        systemd.settimeout(60)
        assert systemd.recv(100).startswith(b"READY=1\n")
        cluster.wait_settled()
        fill(first, "v" * 100, range(5000))

        newcomer = cluster.add()
        newcomer.wait_ready()
        info = newcomer.info()
        assert int(info["ring_owned_keys"]) + int(info["ring_copy_keys"]) == sum(
            newcomer.name.encode() in owners for owners in newcomer.pipeline(
                [("RING", "OWNERS", n) for n in range(5000)])) > 0
        assert first.stop() == 0
        assert systemd.recv(100).startswith(b"STOPPING=1\n")
