"""Stock Redis clients and tools, with nothing changed but the address."""

import shutil
from pathlib import Path

import pytest
import redis
from django.conf import settings
from django.core.cache import CacheHandler
from harness import BUILD, run
from harness.resp_wire import encode

NODE_CLIENTS = Path(__file__).parent / "node_clients"


@pytest.fixture(scope="module")
def aware(make_module_cluster):
    """A cluster for cluster-aware clients."""
    return make_module_cluster(3, redis_cluster_api=True)


@pytest.fixture(scope="module")
def node_modules():
    folder = BUILD / "node_clients"
    wanted = (NODE_CLIENTS / "package.json").read_text()
    stamp = folder / "installed.json"
    if not stamp.exists() or stamp.read_text() != wanted:
        folder.mkdir(exist_ok=True)
        shutil.copy(NODE_CLIENTS / "package.json", folder)
        run("npm", "install", "--ignore-scripts", "--no-audit", "--no-fund", cwd=folder,
            timeout=300, check=True)
        stamp.write_text(wanted)
    return folder / "node_modules"


def tool(name, node, *words, **more):
    done = run(name, "-h", node.host, "-p", node.port, *words, check=True, **more)
    assert not done.stderr
    return done.stdout


def test_redis_cli(cluster):
    assert tool("redis-cli", cluster[0], "set", "cli", "hello") == "OK\n"
    assert tool("redis-cli", cluster[1], "-3", "get", "cli") == "hello\n"
    assert "Returns a key's value" in tool("redis-cli", cluster[2], input="help get\n")
    keys = sorted(f"piped:{n}" for n in range(3000))
    commands = b"".join(encode("SET", key, key) for key in keys).decode()
    assert "errors: 0, replies: 3000" in tool("redis-cli", cluster[0], "-n", 4, "--pipe",
                                              input=commands)
    listed = tool("redis-cli", cluster[1], "-n", 4, "--scan", "--pattern", "piped:*")
    assert sorted(listed.split()) == keys
    assert "3000 strings with" in tool("redis-cli", cluster[2], "-n", 4, "--bigkeys")


def test_redis_benchmark(cluster):
    report = tool("redis-benchmark", cluster[1], "-t", "ping,set,get,incr,mset", "-n", 1000, "-q")
    assert report.count("requests per second") == 6
    assert cluster[0].command("GET", "counter:__rand_int__") == b"1000"


def test_redis_benchmark_in_cluster_mode(aware):
    before = aware.figures("forwarded_operations")
    report = tool("redis-benchmark", aware[0], "--cluster", "-t", "set,get", "-n", 1000, "-c", 6)
    assert "Cluster has 3 master nodes" in report and report.count("requests completed") == 2
    assert aware.figures("forwarded_operations") == before


def test_redis_py(cluster):
    client = redis.Redis(cluster[2].host, cluster[2].port, db=5, client_name="py")
    assert client.set("a", 1, ex=500, nx=True) and not client.set("a", 2, nx=True)
    assert client.pipeline().incr("a").set("b", b"\0\xff").mget("a", "b", "c").execute() == [
        2, True, [b"2", b"\0\xff", None]]
    assert 0 < client.ttl("a") <= 500 and client.incrbyfloat("a", 0.5) == 2.5

    def double(pipe):
        old = float(pipe.get("a"))
        pipe.multi()
        pipe.set("a", 2 * old)
    assert client.transaction(double, "a") == [True] and client.get("a") == b"5.0"
    assert sorted(client.scan_iter()) == sorted(client.keys()) == [b"a", b"b"]
    assert client.info()["ring_members"] == 3 and client.client_info()["name"] == "py"
    assert client.command()["mset"]["step_count"] == 2
    assert client.flushdb() and client.dbsize() == 0


def test_redis_py_cluster_goes_straight_to_the_owner(aware):
    client = redis.RedisCluster(aware[0].host, aware[0].port)
    keys = [f"direct:{n}" for n in range(200)]
    before = aware.figures("forwarded_operations")
    assert all(client.set(key, key) for key in keys)
    assert client.mget_nonatomic(keys) == [key.encode() for key in keys]
    assert aware.figures("forwarded_operations") == before
    assert len(client.get_primaries()) == 3 and client.cluster_info()["cluster_state"] == "ok"
    assert all(aware[1].command("CLUSTER", "KEYSLOT", key) == client.keyslot(key)
               for key in ["a", "{a}b", "{}a", "a{b}{c}"])
    # The wrong node forwards, and never redirects.
    assert aware[1].command("MGET", *keys) == [key.encode() for key in keys]


def test_the_three_maps_of_slots_agree(aware):
    def slots(bounds):
        return {slot for first, last in bounds for slot in range(int(first), int(last) + 1)}
    by_slots, by_shards, by_nodes = {}, {}, {}
    for first, last, (host, port, node_id, _) in aware[0].command("CLUSTER", "SLOTS"):
        by_slots.setdefault((node_id, host, port), set()).update(slots([(first, last)]))
    for _, bounds, _, [words] in aware[1].command("CLUSTER", "SHARDS"):
        node = dict(zip(words[::2], words[1::2]))
        by_shards[node[b"id"], node[b"ip"], node[b"port"]] = slots(zip(bounds[::2], bounds[1::2]))
    for words in map(bytes.split, aware[2].command("CLUSTER", "NODES").splitlines()):
        host, port = words[1].split(b"@")[0].split(b":")
        by_nodes[words[0], host, int(port)] = slots((w.split(b"-") * 2)[:2] for w in words[8:])
        assert (b"myself" in words[2]) == (words[0] == aware[2].command("CLUSTER", "MYID"))
    assert by_slots == by_shards == by_nodes
    assert sorted(slot for owned in by_slots.values() for slot in owned) == list(range(16384))


@pytest.mark.parametrize("name", ["node-redis", "ioredis", "node-redis-cluster", "ioredis-cluster"])
def test_node_clients(request, node_modules, name):
    node = request.getfixturevalue("aware" if "cluster" in name else "cluster")[0]
    done = run("node", NODE_CLIENTS / "check.js", name, node.host, node.port,
               env={"NODE_PATH": str(node_modules)}, check=True)
    assert done.stdout == "passed\n"


def test_djangos_cache_framework(cluster):
    if not settings.configured:
        settings.configure()
    cache = CacheHandler({"default": {"BACKEND": "django_redis.cache.RedisCache",
                                      "LOCATION": f"redis://{cluster[0].address}/6"}})["default"]
    cache.set("page", {"title": "Home"}, 500)
    assert cache.get("page") == {"title": "Home"} and 0 < cache.ttl("page") <= 500
    assert not cache.add("page", 1) and cache.add("hits", 1) and cache.touch("hits", None)
    many = {f"user:{n}": n for n in range(50)}
    cache.set_many(many)
    assert cache.get_many([*many, "absent"]) == many
    assert cache.delete_pattern("user:*") == 50 and sorted(cache.keys("*")) == ["hits", "page"]
    assert cache.incr("hits") == 2
    cache.clear()
    assert cache.get("page") is None
