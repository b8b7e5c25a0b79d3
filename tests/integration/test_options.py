"""Flags, the environment and the --config file, seen through --check-config."""

import json
import os
import socket

import pytest
from harness import ROOT, program, run

pytestmark = pytest.mark.asan
KEY = "k" * 32


def check(*flags, env=None, prefix=()):
    return run(*prefix, program("ringcached"), "--check-config", *flags, env=env)


def in_force(*flags, **more):
    done = check(*flags, **more)
    assert done.returncode == 0, done.stderr
    return dict(line.split(" = ") for line in done.stdout.splitlines()[1:])


def refusal(*flags, **more):
    done = check(*flags, **more)
    assert (done.returncode, done.stdout) == (2, "")
    return done.stderr


@pytest.fixture
def saved(tmp_path):
    def save(contents, name="ringcache.conf"):
        (tmp_path / name).write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return tmp_path / name
    return save


def test_defaults():
    assert in_force().items() >= {
        "name": f"{socket.gethostname()}:7400", "bind": "127.0.0.1", "advertise": "127.0.0.1",
        "port": "7400", "peer-port": "7500", "memcached-port": "7600", "http-port": "7700",
        "cluster": "default", "weight": "1", "copies": "2", "quorum": "0", "memory": "256mb",
        "# max-value": "32mb", "request-timeout": "5s", "redis-cluster-api": "off"}.items()
    assert in_force("--config", ROOT / "deploy/ringcache.conf") == in_force()


@pytest.mark.parametrize("flags, size", [
    ("--memory 8mb", "8mb"), ("--client-buffer 16mb", "8mb"), ("--total-buffer 16mb", "4mb"),
    ("--memory 16gb --client-buffer 1gb --total-buffer 4gb", "32mb")])
def test_the_default_value_limit_takes_what_other_limits_leave(flags, size):
    assert in_force(*flags.split())["# max-value"] == size


def test_a_value_limit_that_holds_for_every_protocol_is_printed_as_a_setting():
    assert in_force("--max-value", "32mb", "--memory", "8mb")["max-value"] == "32mb"
    assert in_force("--total-buffer", "1mb")["max-value"] == "1mb"


def test_the_flag_wins_and_then_the_environment(saved):
    config = saved("weight = 2\ncopies = 3\nzone = file\njoin = a\njoin = b\n")
    env = {"RINGCACHE_CONFIG": str(config), "RINGCACHE_WEIGHT": "3", "RINGCACHE_COPIES": "1",
           "RINGCACHE_ZONE": ""}
    options = in_force("--weight=4", env=env)
    assert [options[name] for name in ("weight", "copies", "zone", "join")] == [
        "4", "1", "file", "a,b"]
    assert in_force("--join", "c", "--join", "[::1]:1", env=env)["join"] == "c,[::1]:1"


def test_what_it_prints_reads_back(saved):
    flags = ["--zone", "#1", "--memory", "1.5G", "--bind", "[::1]", "--request-timeout", "0.25s",
             "--http-port", "0", "--redis-cluster-api"]
    assert in_force("--config", saved(check(*flags).stdout)) == in_force(*flags)


CLEAN = "memory = 64mb\nzone = Zürich\nredis-cluster-api = on\nbind = ::1\n"


@pytest.mark.parametrize("contents", [
    "\ufeff" + CLEAN, CLEAN.replace("\n", "\r\n"), CLEAN.replace("\n", "\r"), CLEAN.rstrip(),
    CLEAN.encode("utf-16"), b"\xfe\xff" + CLEAN.encode("utf-16-be"),
    "MEMORY = 64MB\nZone = Zürich\nRedis_Cluster_API = TRUE\nBind = ::1\n",
    "memory=\"64mb\"\nzone='Zürich'\n\"redis-cluster-api\" = \u201cyes\u201d\nbind=\"::1\" # v6\n",
    "\n \tmemory\u00a0=  64 MiB \nzone\tZürich\u00a0\n\n  redis-cluster-api\nbind ::1\n",
    "[ringcache]\n; note\n--memory=64m # note\nzone: Zürich\nRINGCACHE_REDIS_CLUSTER_API=1\n"
    "bind: ::1\n",
])
def test_a_file_reads_the_same_however_it_was_saved(saved, contents):
    assert in_force("--config", saved(contents)) == in_force(
        "--memory=64mb", "--zone=Zürich", "--redis-cluster-api", "--bind=::1")


@pytest.mark.parametrize("contents, message", [
    ("port = 7000\r\n\r\nmemroy = 1g", "line 3: unknown option 'memroy'; the nearest is 'memory'"),
    ("maxmemory 1g", "the nearest is 'memory'"),
    ("port = 1\nport = 2", "line 2: port: already set on line 1"),
    ("memory = 1,5g", "line 1: memory: '1,5g' is not valid: expected a size"),
    ("memory =", "line 1: memory: '' is not valid"),
    ("zone = 'a", "line 1: a quote is not closed"),
    ("[other]", "line 1: this file has no sections"),
    ("zone = Zürich".encode("latin-1"), "'Z\\xfcrich' is not valid: expected 0 to 63 bytes of"),
    ("port = 1".encode("utf-16-le"), "save it as UTF-8"),
])
def test_a_wrong_line_is_named(saved, contents, message):
    assert message in refusal("--config", saved(contents))


@pytest.mark.parametrize("flags, message", [
    ("--jion a", "unknown option '--jion'; the nearest is '--join'"),
    ("--memory", "--memory needs a value"),
    ("--name --port 1", "--name needs a value"),
    ("--memory 64", "expected a size such as 64mb or 2G, from 1mb"),
    ("--max-value 513mb", "to 512mb"),
    ("--request-timeout 5", "a time with its unit"),
    ("--port 65536", "from 1 to 65535"),
    ("--port 65400", "--memcached-port would be 65400 + 200"),
    ("--peer-port 7400", "--port and --peer-port are both 7400"),
    ("--copies -1", "from 1 to 5"),
    ("--bind 127.0.0.1:7400", "give the address alone"),
    ("--advertise 0.0.0.0", "the one address at which peers can reach"),
    ("--join http://a:7500", "'http://a:7500' is not HOST"),
    ("--join 7500", "'7500' is not HOST"),
    ("--join a;b", "'a;b' is not HOST"),
    ("--join a:0", "'a:0' is not HOST"),
    ("--tls-cert a", "needs both --tls-cert and --tls-key"),
    ("--http-tls", "--http-tls needs a certificate: give --tls-cert and --tls-key"),
    ("--tls-cert /missing.pem --tls-key /missing.pem", "/missing.pem"),
    ("--config /missing", "cannot read /missing: No such file"),
    ("--name \x1b[2J", "'\\x1b[2J' is not valid"),
    ("stray", "unexpected argument 'stray'"),
])
def test_a_wrong_flag_is_explained(flags, message):
    assert message in refusal(*flags.split())


def test_a_list_pasted_from_a_web_page_finds_its_seed(make_cluster):
    cluster = make_cluster(1)
    cluster.add(join=f"{cluster[0].host}:1,\u00a0{cluster[0].peer_address}\u00a0")
    cluster.wait_settled()


def test_only_near_misses_in_the_environment_are_wrong():
    assert "nearest is RINGCACHE_MEMORY" in refusal(env={"RINGCACHE_MEMROY": "1g"})
    assert "nearest is RINGCACHE_PASSWORD" in refusal(env={"RINGCACHE_PASWORD": "x"})
    from_kubernetes = {"RINGCACHE_PORT": "tcp://127.0.0.1:1", "RINGCACHE_SERVICE_PORT": "1",
                       "RINGCACHE_PORT_7400_TCP_PORT": "1", "RINGCACHE_SERVER": "a"}
    assert in_force(env=from_kubernetes) == in_force()


@pytest.mark.parametrize("bind", ["0.0.0.0", "::"])
def test_listening_beyond_loopback_needs_both_secrets(bind):
    password, key = {"RINGCACHE_PASSWORD": "sesame"}, {"RINGCACHE_CLUSTER_KEY": KEY}
    assert "without a password and a cluster key" in refusal("--bind", bind)
    assert "--insecure" in refusal("--bind", bind, env=password)
    assert "without a password." in refusal("--bind", bind, env=key)
    assert in_force("--bind", bind, env=password | key)["advertise"] != bind
    assert in_force("--bind", bind, "--insecure")["bind"] == bind


def test_a_wildcard_advertises_the_hosts_own_address(network):
    host = network.add_host()
    options = in_force("--bind", "0.0.0.0", "--insecure", prefix=host.prefix)
    assert options["advertise"] == host.address


def test_no_message_shows_a_secret(saved):
    outputs = [refusal("--password=sesame"), refusal("--cluster-key", "sesame"),
               refusal("--config", saved("requirepass sesame")),
               refusal("--password-file", saved("sesame\nsesame\n")),
               refusal("--cluster-key-file", saved("sesame")),
               refusal(env={"RINGCACHE_CLUSTER_KEY": "sesame"}),
               check(env={"RINGCACHE_PASSWORD": "sesame"}).stdout]
    assert all(output and "sesame" not in output for output in outputs)
    assert "it is empty" in refusal("--password-file", saved("\n"))


def test_threads_follow_the_cores_allowed():
    one_core = ["taskset", "--cpu-list", min(os.sched_getaffinity(0))]
    assert in_force(prefix=one_core)["threads"] == "1"


def test_a_running_node_keeps_its_secrets_and_logs_json(make_cluster, saved):
    node = make_cluster(1, password_file=saved("\ufeffopen sesame\r\n"), log_level="debug",
                        log_format="json", env={"RINGCACHE_CLUSTER_KEY": KEY})[0]
    shown = [node.info(), node.command("CONFIG", "GET", "*"), node.http("/metrics").text,
             node.http("/api/status").text]
    assert node.stop() == 0
    events = [json.loads(line) for line in node.log().splitlines()]
    assert events and all(event.keys() == {"time", "level", "message"} for event in events)
    assert "sesame" not in repr(shown + events) and KEY not in repr(shown + events)
