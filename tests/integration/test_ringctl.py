"""Every ringctl command but chaos, against real nodes."""

import base64
import json
import os
import pty
import shlex
import signal
import socket
import subprocess
import urllib.request

import pytest
from harness import PortLease, Process, has_ended, program, run, wait_until
from harness.keys import fill
from harness.native_client import Client, slot_of

pytestmark = pytest.mark.asan
NODE_OPTIONS = {"max_value": "1mb"}  # so that a value over the limit is small
HOSTILE = b"\x1b]0;x\x07\x9b2J\r\nforged"


def ringctl(node, *words, **more):
    return run(program("ringctl"), "--server", node.address, "--timeout=50s", *words, **more)


def as_json(node, *words):
    return json.loads(ringctl(node, "--json", *words).stdout)


def outcome(done):
    return done.returncode, done.stdout


def events(process):
    lines = process.log().splitlines(keepends=True)
    return [json.loads(line) for line in lines if line[0] == "{" and line[-1] == "\n"]


def test_set_get_and_del_through_any_node(cluster):
    assert outcome(ringctl(cluster[0], "get", "a")) == (1, "")
    assert outcome(ringctl(cluster[0], "set", "a", "-5")) == (0, "OK\n")
    assert [outcome(ringctl(node, "get", "a")) for node in cluster] == [(0, "-5\n")] * 3
    assert outcome(ringctl(cluster[1], "get", "a", "--db", 1)) == (1, "")
    assert outcome(ringctl(cluster[1], "set", "--", "--b", "")) == (0, "OK\n")
    assert outcome(ringctl(cluster[2], "del", "a", "absent", "--", "--b")) == (0, "2\n")
    assert as_json(cluster[2], "del", "a") == {"deleted": 0}
    assert as_json(cluster[2], "get", "a") == {"key": "a", "found": False}


def test_expiry_flags_and_conditions(cluster):
    node = cluster[0]
    assert ringctl(node, "set", "c", "x", "--if-present").returncode == 1
    stored = as_json(node, "set", "c", "one\n", "--ttl=1h", "--flags", 9, "--if-absent")
    got = as_json(node, "get", "c")
    assert (got["value"], got["flags"], got["version"]) == ("one\n", 9, stored["version"])
    assert 3_000_000 < got["ttl_ms"] <= 3_601_000
    assert as_json(node, "set", "c", "x", "--if-absent")["reason"] == "the key exists"
    swap = ["set", "c", "two", "--if-version", got["version"]]
    assert [ringctl(node, *swap).returncode for _ in range(2)] == [0, 1]


def test_any_bytes_come_back_exactly(cluster):
    value = bytes(range(256)) * 4096
    ringctl(cluster[0], "set", "binary", input=value, text=False, check=True)
    assert ringctl(cluster[1], "get", "binary", "--raw", text=False).stdout == value
    got = as_json(cluster[1], "get", "binary")
    assert got["value"] is None and base64.b64decode(got["value_base64"]) == value
    done = ringctl(cluster[0], "set", "binary", input=value + b"!", text=False)
    assert done.returncode == 3 and b"--max-value" in done.stderr


def test_users_bytes_never_reach_a_terminal(cluster):
    cluster[0].command("SET", "hostile", HOSTILE)
    screen, terminal = pty.openpty()
    subprocess.run([program("ringctl"), "-s", cluster[0].address, "get", "hostile"],
                   stdout=terminal, check=True)
    shown = rb"\x1b]0;x\x07\x9b2J\r\nforged"
    assert os.read(screen, len(shown)) == shown
    os.close(screen), os.close(terminal)

    def hottest():
        for node in cluster:
            with Client(node.socket()) as client:
                client.call(batch={"operations": [{"get": {"key": HOSTILE}}] * 5000})
        table = ringctl(cluster[0], "status", text=False).stdout
        return shown in table and table
    word = os.fsdecode(HOSTILE)
    for text in (wait_until(hottest), ringctl(cluster[0], "locate", word, text=False).stdout,
                 ringctl(cluster[0], "plan", "--add", word, text=False).stdout,
                 ringctl(cluster[0], "leave", word, text=False).stderr):
        assert shown in text and text.replace(b"\n", b"").decode("ascii").isprintable()
    hot = as_json(cluster[0], "status")["hot_keys"]
    assert [each["owner"] for each in hot if each.get("key_base64") == base64.b64encode(
        HOSTILE).decode()] == cluster[0].owners(HOSTILE)[:1]


def test_status(cluster):
    fill(cluster[0], "v", range(300))
    status = as_json(cluster[1], "status")
    assert status["settled"] and status["keys"] == cluster[0].command("DBSIZE")
    assert [(m["name"], m["address"], m["state"], m["keys"]) for m in status["members"]] == [
        (n.name, n.address, "alive", n.figure("ring_owned_keys")) for n in cluster]
    assert sum(member["share"] for member in status["members"]) == pytest.approx(1)
    rows = [line.split() for line in ringctl(cluster[1], "status").stdout.splitlines()[3:6]]
    assert [(row[0], row[5], int(row[6])) for row in rows] == [
        (m["name"], f"{100 * m['share']:.1f}%", m["keys"]) for m in status["members"]]


@pytest.mark.parametrize("key", ["123456789", "{user:1}:cart", ""])
def test_locate(cluster, key):
    found = as_json(cluster[0], "locate", key)
    assert found["slot"] == found["hash"] % 16384 == slot_of(key.encode())
    assert [holder["name"] for holder in found["holders"]] == cluster[1].owners(key)
    assert found["label"]["node"] == found["owner"] == cluster.owner(key).name
    assert found["label"]["position"] >= found["position"]
    assert f"owner  {found['owner']}" in ringctl(cluster[0], "locate", key).stdout


def test_plan(cluster):
    joining = as_json(cluster[0], "plan", "--add", "cache4:7400")
    assert {move["to"] for move in joining["moves"]} == {"cache4:7400"}
    assert joining["moved_share"] == pytest.approx(1 / 4, abs=0.03)
    assert joining["mod_n_share"] == 3 / 4
    leaving = as_json(cluster[0], "plan", "--remove", "n2")
    assert {move["from"] for move in leaving["moves"]} == {"n2"}
    assert leaving["moved_share"] == leaving["nodes"][1]["share_before"]
    assert leaving["mod_n_share"] == pytest.approx(2 / 3)
    heavier = as_json(cluster[0], "plan", "--add", "n1:2", "--remove", "n1")
    assert heavier["nodes"][0]["share_after"] == pytest.approx(1 / 2, abs=0.03)
    assert "Under hash mod N, 75.0%" in ringctl(cluster[0], "plan", "--add=n4").stdout


@pytest.mark.parametrize("line, cause", [
    ("stauts", "nearest is status"), ("get", "KEY"), ("get a b", "KEY"),
    ("get a --ttl 1s", "--ttl"),
    ("get a --db", "--db takes N"), ("get a --db 16", "0 to 15"), ("get a --raw=1", "no value"),
    ("set a b --ttl 5", "30s"), ("set a b --if-absent --if-present", "exclude"),
    ("status --server a:b", "'a:b'"), ("status --password-file /absent", "/absent"),
    ("status --tls-ca /absent", "/absent"), ("status --timeout 0", "timeout"),
    ("plan", "--add"), ("plan --add n1", "already"), ("plan --add n4:0", "WEIGHT"),
    ("plan --remove n9", "'n9'"), ("plan --remove n1 --remove n2 --remove n3", "no node"),
    ("leave n9", "'n9'"), ("up -n 0", "--nodes"),
])
def test_a_wrong_command_line_names_the_cause(cluster, line, cause):
    done = ringctl(cluster[0], "--json", *line.split())
    assert done.returncode == 2 and cause in done.stderr
    assert cause in json.loads(done.stdout)["error"]


@pytest.mark.parametrize("port", ["peer_address", "memcached_address", "http_address"])
def test_the_wrong_port_is_an_error_and_not_a_miss(cluster, port):
    address = getattr(cluster[0], port)
    done = run(program("ringctl"), "--server", address, "get", "k")
    advice = f"use port {cluster[0].port}" if port == "memcached_address" else "--port"
    assert done.returncode == 3 and address in done.stderr and advice in done.stderr


def test_the_password(make_cluster, tmp_path):
    (tmp_path / "password").write_bytes(b"\xef\xbb\xbf two words \r\n")
    node = make_cluster(2, password="two words")[0]
    assert "--password-file" in ringctl(node, "status").stderr
    wrong = ringctl(node, "get", "k", env={"RINGCACHE_PASSWORD": "guess"})
    assert wrong.returncode == 3 and "wrong password" in wrong.stderr
    assert as_json(node, "status", "--password-file", tmp_path / "password")["settled"]
    assert ringctl(node, "get", "k", env={"RINGCACHE_PASSWORD": "two words"}).returncode == 1


def test_plan_watch_and_leave_through_real_changes(make_cluster, tmp_path):
    cluster = make_cluster(2, copies=1)
    fill(cluster[0], "v", range(2000))
    planned = as_json(cluster[0], "plan", "--add", "n3:2")["nodes"]
    command = [program("ringctl"), "-s", cluster[0].address, "--json", "status", "--watch"]
    with Process([*command, "--interval=50ms"], tmp_path / "watch.log") as watch:
        def watched(names):
            last, = events(watch)[-1:] or [{}]
            alive = [m for m in last.get("members", []) if m["state"] == "alive"]
            return last.get("settled") and [m["name"] for m in alive] == names and last
        wait_until(lambda: watched(["n1", "n2"]))
        cluster.add(weight=2)
        grown = wait_until(lambda: watched(["n1", "n2", "n3"]))
        assert [m["share"] for m in grown["members"]] == [n["share_after"] for n in planned]
        assert grown["progress"] == 1

        done = ringctl(cluster[0], "leave", "--json", check=True)
        told = [json.loads(line) for line in done.stdout.splitlines()]
        assert (told[0]["event"], told[-2]["progress"]) == ("leaving", 1)
        assert told[-1] == {"event": "left", "name": "n1"} and cluster[0].wait_exit() == 0
        wait_until(lambda: watched(["n2", "n3"]), "the watch to go on through another node")

    assert ringctl(cluster[1], "leave", "n3", check=True).stdout.endswith("n3 has left\n")
    assert cluster[2].wait_exit() == 0 and cluster[1].command("DBSIZE") == 2000
    assert "--force" in ringctl(cluster[1], "leave").stderr
    ringctl(cluster[1], "leave", "--force", check=True)
    assert cluster[1].wait_exit() == 0


@pytest.fixture
def lease():
    with PortLease(4) as ports:
        yield ports


def up(lease, folder, *words):
    return Process([program("ringctl"), "up", "--port", lease.port, *words], folder / "up.log")


def test_up_outlives_a_node_and_says_how_to_add_one(lease, tmp_path):
    (tmp_path / "a password").write_text("secret\n")
    password = ["--password-file", tmp_path / "a password"]
    with up(lease, tmp_path, "--json", *password, "--", "--threads=1") as cluster:
        ready, = wait_until(lambda: events(cluster))
        nodes = ready["nodes"]
        assert urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            ready["dashboard"] + "readyz").status == 200
        os.kill(nodes[0]["pid"], signal.SIGKILL)
        ended, = wait_until(lambda: events(cluster)[1:])
        assert (ended["name"], ended["signal"]) == ("node1", signal.SIGKILL)

        def alive():
            done = run(program("ringctl"), "-s", nodes[1]["address"], *password, "--json", "status")
            return [m["name"] for m in json.loads(done.stdout)["members"] if m["state"] == "alive"]
        with Process(shlex.split(ready["add"]), tmp_path / "added.log"), \
                Process(shlex.split(ended["restart"]), tmp_path / "restarted.log"):
            wait_until(lambda: alive() == ["node1", "node2", "node3", "node4"])
        cluster.signal(signal.SIGINT)
        assert cluster.wait() == 0 and all(has_ended(node["pid"]) for node in nodes)
        assert not cluster.has_sanitizer_report()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL], ids=["term", "kill"])
def test_up_leaves_nothing_running(lease, tmp_path, number):
    with up(lease, tmp_path, "-n2") as cluster:
        wait_until(lambda: cluster.log().endswith("\nready\n"))
        pids = [int(line.split()[-1]) for line in cluster.log().splitlines() if line[:4] == "node"]
        assert len(pids) == 2 and f"http://127.0.0.1:{lease.port + 300}/" in cluster.log()
        os.kill(pids[0], signal.SIGSTOP)
        cluster.signal(number)
        cluster.wait()
        wait_until(lambda: all(map(has_ended, pids)))


def test_up_explains_why_it_cannot_start(lease):
    done = run(program("ringctl"), "up", "--port", lease.port, "--", "--memroy", "1gb")
    assert done.returncode == 2 and "memroy" in done.stderr
    with socket.create_server(("127.0.0.1", lease.port + 301)):
        done = run(program("ringctl"), "up", "--port", lease.port)
    assert done.returncode == 3 and "is taken" in done.stderr
