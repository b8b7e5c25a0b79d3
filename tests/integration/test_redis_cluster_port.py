"""--redis-cluster-port on the wire: its map, and when it answers MOVED."""

import signal
import time

import pytest
from harness import RespError, program, release, run, wait_until
from harness.keys import fill
from redis.crc import key_slot

pytestmark = pytest.mark.asan
KEYS = [f"key:{n}" for n in range(300)]


@pytest.fixture(scope="module")
def cluster(make_module_cluster):
    return make_module_cluster(3, redis_cluster_port=True, password="sesame", host="127.0.0.1",
                               advertise="localhost")


def connect(node, library=None):
    client = node.resp(port=node.redis_cluster_port)
    assert client.call("CLIENT", "SETINFO", "LIB-NAME", library or "other") == b"OK"
    return client


def alone(client, *words):
    """The reply, or the text of an error."""
    [reply] = client.pipeline([words])
    return str(reply) if isinstance(reply, RespError) else reply


def slot_ports(client):
    """The port that the map gives for each slot."""
    ports = [port for first, last, (_, port, *_) in client.call("CLUSTER", "SLOTS")
             for _ in range(first, last + 1)]
    assert len(ports) == 16384
    return ports


def slot(key):
    return key_slot(key.encode())


def moved(key, node, host=None):
    return f"MOVED {slot(key)} {host or node.host}:{node.redis_cluster_port}"


def test_a_key_is_served_by_the_node_of_the_map_and_redirected_by_the_others(cluster):
    fill(cluster[0], "value", KEYS)
    owners = [cluster.named(names[0].decode())
              for names in cluster[0].pipeline([("RING", "OWNERS", key) for key in KEYS])]
    for node in cluster:
        before = node.figure("redis_cluster_redirects")
        with connect(node) as client:
            ports = slot_ports(client)
            assert [ports[slot(key)] for key in KEYS] == [o.redis_cluster_port for o in owners]
            replies = client.pipeline([("GET", key) for key in KEYS])
        assert [reply if reply == b"value" else str(reply) for reply in replies] == [
            b"value" if owner is node else moved(key, owner, "localhost")
            for key, owner in zip(KEYS, owners)]
        assert node.figure("redis_cluster_redirects") - before == len(KEYS) - owners.count(node)


def test_only_that_port_is_a_cluster_and_it_gives_host_names(cluster):
    node = cluster[0]
    assert node.info()["cluster_enabled"] == "0"
    with pytest.raises(RespError, match="cluster support disabled"):
        node.command("CLUSTER", "SLOTS")
    with connect(node) as client:
        assert b"cluster_enabled:1" in client.call("INFO", "cluster")
        assert b"cluster" in client.call("HELLO", 2)
        assert client.call("CONFIG", "GET", "cluster-enabled")[1] == b"yes"
        assert b"cluster_state:ok" in client.call("CLUSTER", "INFO")
        host, _, _, more = client.call("CLUSTER", "SLOTS")[0][2]
        assert (host, more) == (b"localhost", [b"ip", b"127.0.0.1"])
        shards = [dict(zip(each[::2], each[1::2]))
                  for *_, [each] in client.call("CLUSTER", "SHARDS")]
        assert [(each[b"endpoint"], each[b"port"]) for each in shards] == [
            (b"localhost", each.redis_cluster_port) for each in cluster]
        assert [line.split()[1] for line in client.call("CLUSTER", "NODES").decode().splitlines()
                ] == [f"127.0.0.1:{n.redis_cluster_port}@{n.peer_port},localhost" for n in cluster]
    with node.socket(node.redis_cluster_port) as unauthenticated:
        unauthenticated.sendall(b"GET %s\r\n" % cluster.key_owned_by(cluster[1]).encode())
        assert unauthenticated.recv(100).startswith(b"-NOAUTH")


def test_transactions_and_keys_in_several_slots_are_served_where_they_arrive(cluster):
    far, farther = (cluster.key_owned_by(node, "far") for node in cluster.nodes[1:])
    redirect = moved(far, cluster[1], "localhost")
    script = "return redis.call('GET', KEYS[1] or ARGV[1])"
    with connect(cluster[0]) as client:
        assert alone(client, "MSET", far, 1, farther, 2) == b"OK"
        assert alone(client, "INCR", far) == redirect
        assert alone(client, "MGET", far, f"{{{far}}}:twin") == redirect
        assert alone(client, "EVAL", script, 1, far) == redirect
        assert alone(client, "EVAL", script, 2, far, farther) == b"1"
        assert alone(client, "EVAL", script, 0, farther) == b"2"
        assert [alone(client, *words) for words in [
            ("WATCH", far), ("GET", far), ("MULTI",), ("INCR", far), ("EXEC",)]] == [
            b"OK", b"1", b"OK", b"QUEUED", [2]]
        assert alone(client, "GET", far) == redirect


def test_the_nodes_counts_and_listings_add_up_to_the_clusters(cluster):
    fill(cluster[0], "value", KEYS, database=1)
    scanned = []
    for node in cluster:
        with connect(node) as client:
            client.call("SELECT", 1)
            cursor, own = None, []
            while cursor != b"0":
                cursor, page = client.call("SCAN", cursor or 0, "COUNT", 20)
                own += page
            assert sorted(own) == sorted(client.call("KEYS", "*"))
            assert 0 < len(own) == client.call("DBSIZE")
            scanned += own
    assert sorted(scanned) == sorted(key.encode() for key in KEYS)
    with connect(cluster[0]) as client:
        assert client.pipeline([("SELECT", 1), ("FLUSHDB",)]) == [b"OK", b"OK"]
    assert cluster[1].pipeline([("SELECT", 1), ("DBSIZE",)]) == [b"OK", 0]


def test_others_stand_in_for_nodes_without_the_port(make_cluster):
    """The two that have it first hear of each other through release 0.1, which drops the port."""
    cluster = make_cluster(0)
    old = cluster.add(binary=release.released_server())
    plain, *named = (cluster.add(join=old.peer_address, redis_cluster_port=port)
                     for port in (None, True, True))
    cluster.wait_settled()
    fill(plain, "value", KEYS)
    with connect(named[0]) as first, connect(named[1]) as second:
        ports = slot_ports(first)
        assert ports == slot_ports(second)
        clients = {named[0].redis_cluster_port: first, named[1].redis_cluster_port: second}
        assert set(ports) == set(clients)
        assert {alone(clients[ports[slot(key)]], "GET", key) for key in KEYS} == {b"value"}
        assert first.call("DBSIZE") + second.call("DBSIZE") == len(KEYS)
        for node in (old, plain):
            key = cluster.key_owned_by(node)
            assert [alone(client, "GET", key) for client in (first, second)] == [b"value"] * 2


def test_no_redirect_while_views_differ_nor_in_a_pipeline_with_an_old_map(make_cluster):
    cluster = make_cluster(2, redis_cluster_port=True)
    key = cluster.key_owned_by(cluster[1])
    with connect(cluster[0]) as client:
        assert alone(client, "INCR", key) == moved(key, cluster[1])
        newcomer = cluster.add()
        clients = {}
        deadline = time.monotonic() + 60
        while not newcomer.settled_info() or newcomer.figure("ring_members") < 3:
            assert time.monotonic() < deadline
            for each in KEYS[:30]:
                port, hops = cluster[0].redis_cluster_port, 0
                while True:
                    node = next(n for n in cluster if n.redis_cluster_port == port)
                    reply = alone(clients.get(port) or clients.setdefault(port, connect(node)),
                                  "GET", each)
                    if not str(reply).startswith("MOVED"):
                        break
                    port, hops = int(reply.rsplit(":", 1)[1]), hops + 1
                assert reply is None and hops <= 2
        for each in clients.values():
            each.close()
        cluster.wait_settled()
        key = cluster.key_owned_by(newcomer)
        assert client.pipeline([("INCR", key)] * 3) == [1, 2, 3]
        assert alone(client, "INCR", key) == moved(key, newcomer)


def test_a_leaving_node_sends_clients_away_until_its_time_is_up(make_cluster):
    cluster = make_cluster(2, redis_cluster_port=True, redis_cluster_linger="2s")
    stayer, leaver = cluster
    key, other = cluster.key_owned_by(leaver), cluster.key_owned_by(stayer)
    fill(leaver, "value", [key, other])
    with (connect(leaver) as client, connect(stayer) as plain,
          connect(stayer, "node-redis") as node_redis):
        start = time.monotonic()
        leaver.signal(signal.SIGTERM)
        wait_until(lambda: alone(client, "GET", key) == moved(key, stayer), "a redirect")
        assert set(slot_ports(client)) == {stayer.redis_cluster_port}
        assert slot_ports(node_redis).count(leaver.redis_cluster_port) == 1
        assert leaver.wait_exit() == 0
        assert time.monotonic() - start >= 2
        cluster.wait_settled()
        # node-redis is told once that a node has gone, and no other client needs to be.
        assert [alone(node_redis, "GET", other) for _ in range(2)] == [
            moved(other, stayer), b"value"]
        assert set(slot_ports(node_redis)) == {stayer.redis_cluster_port}
        assert alone(plain, "GET", key) == b"value"

        stayer.signal(signal.SIGTERM)  # with nowhere to send them, it does not wait
        assert stayer.wait_exit() == 0
        leaver.wait_for_log("still on --redis-cluster-port")
        assert "still on --redis-cluster-port" not in stayer.log()


@pytest.mark.parametrize("flags, error", [
    (["--redis-cluster-port", "7600"], "--memcached-port and --redis-cluster-port are both 7600"),
    (["--redis-cluster-port", "7800", "--advertise", "a" * 128], "at most 127 bytes"),
    (["--redis-cluster-port", "7800", "--bind", "0.0.0.0"], "beyond loopback"),
])
def test_wrong_options_are_named(flags, error):
    done = run(program("ringcached"), "--check-config", *flags)
    assert done.returncode == 2 and error in done.stderr
