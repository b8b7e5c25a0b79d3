"""What operators' tools read: INFO's figures, redis_exporter, and redis-cli's searches."""

import re
import time
import urllib.request

import pytest
from harness import PortLease, Process, RespError, run, wait_until

# What the panels of redis_exporter's own Grafana dashboard are drawn from.
DASHBOARD = """up uptime_in_seconds connected_clients blocked_clients memory_used_bytes
    memory_max_bytes commands_total commands_duration_seconds_total commands_processed_total
    keyspace_hits_total keyspace_misses_total net_input_bytes_total net_output_bytes_total db_keys
    db_keys_expiring expired_keys_total evicted_keys_total""".split()


@pytest.fixture
def empty(cluster):
    cluster[0].command("FLUSHALL")
    return cluster


def command_stats(node):
    lines = re.findall(r"cmdstat_(\S+):(\S+)", node.command("INFO", "commandstats").decode())
    return {name: {key: float(value) for key, value in re.findall(r"(\w+)=([\d.]+)", fields)}
            for name, fields in lines}


def samples(text):
    lines = [line.rsplit(" ", 1) for line in text.splitlines() if not line.startswith("#")]
    return {name: float(value) for name, value in lines}


def test_calls_are_counted_as_redis_counts_them(make_cluster, connect_to_redis):
    commands = [
        ("SET", "a", "text"), ("GET", "a"), ("get", "b"), ("GET",), ("INCR", "a"), ("INCR", "n"),
        ("SET", "a", 1, "EX", "soon"), ("NOSUCH",), ("LPUSH", "a", 1), ("HSET", "h", "f", 1),
        ("MULTI",), ("GET", "a"), ("INCR", "a"), ("PING",), ("EXEC",),
        ("MULTI",), ("SET", "never", 1), ("DISCARD",), ("EXEC",), ("DBSIZE",),
        ("EVAL", "return 1", 0), ("EVAL", "return {err='ERR no'}", 0), ("CLIENT", "LIST"),
        ("CLIENT", "KILL", "10.0.0.1:1"), ("CLIENT", "SETNAME"), ("SUNION", "a", "b")]

    def counts(text):
        rows = re.findall(rb"cmdstat_(\S+):calls=(\d+),\S+,rejected_calls=(\d+),failed_calls=(\d+)",
                          text)
        return ({name: figures for name, *figures in rows if name != b"info"},
                re.search(rb"total_error_replies:(\d+)", text)[1])

    with connect_to_redis() as real:
        for command in commands:
            real.call(*command)
        expected = counts(real.call("INFO", "all")[1])
    assert expected[0][b"get"] == [b"3", b"1", b"0"]
    node = make_cluster(1)[0]
    assert counts(node.pipeline([*commands, ("INFO", "all")])[-1]) == expected
    assert b"cmdstat" not in node.command("INFO") + node.command("INFO", "default")


def test_usec_is_the_time_from_reading_to_answering(empty):
    node, slow = empty[0], empty[1]
    key = empty.key_owned_by(slow)
    node.command("STRLEN", key)
    before = command_stats(node)["strlen"]["usec"]
    with node.resp() as client:
        start = time.monotonic()
        slow.pause()
        forwarded = node.figure("forwarded_operations")
        client.socket.sendall(client.encode("STRLEN", key))
        wait_until(lambda: node.figure("forwarded_operations") > forwarded)
        time.sleep(0.1)
        slow.resume()
        assert client.read() == 0
        client.call("PING")  # the turn that answered has then ended
        passed_us = (time.monotonic() - start) * 1e6
        assert 100_000 <= command_stats(node)["strlen"]["usec"] - before <= passed_us

        start = time.monotonic()
        client.pipeline([("ECHO", "here")] * 100)
        client.call("PING")
        passed_us = (time.monotonic() - start) * 1e6
    echo = command_stats(node)["echo"]
    assert echo["calls"] == 100 and 0 < echo["usec_per_call"] <= passed_us
    assert echo["usec_per_call"] == pytest.approx(echo["usec"] / 100, abs=0.01)
    empty.wait_settled()


def test_the_common_fields_of_info(empty):
    node = empty[2]
    node.pipeline([("SET", empty.key_owned_by(node), "x" * 1000)] * 2000)
    info = wait_until(lambda: (now := node.info()) and int(now["instantaneous_ops_per_sec"]) >= 500
                      and now, "the rate to show")
    assert float(info["instantaneous_input_kbps"]) > 400 > float(info["instantaneous_output_kbps"])
    assert abs(int(info["server_time_usec"]) / 1e6 - time.time()) < 30
    assert float(info["mem_fragmentation_ratio"]) == pytest.approx(
        int(info["used_memory_rss"]) / int(info["used_memory"]), abs=0.01)
    assert int(info["total_system_memory"]) > int(info["used_memory_rss"])
    run_ids = {each.info()["run_id"] for each in empty}
    assert len(run_ids) == 3 and all(re.fullmatch("[0-9a-f]{40}", each) for each in run_ids)
    assert node.pipeline([("LATENCY", "LATEST"), ("LATENCY", "HISTOGRAM", "get")]) == [[], []]
    with pytest.raises(RespError, match="unknown command"):
        node.command("SLOWLOG", "LEN")


def test_the_exporter_fills_its_dashboard(empty, tmp_path):
    node = empty[0]
    # Only one node's keys expire, so no share of its copies would give the right number.
    expiring = [empty.key_owned_by(node, f"brief{n}") for n in range(20)]
    node.pipeline([("SETEX", key, 1000, "v") for key in expiring]
                  + [("SETNX", f"key:{n}", "v") for n in range(300)]
                  + [("GETEX", f"key:{n}") for n in range(250, 310)])
    with PortLease() as lease, Process(
            ["prometheus-redis-exporter", f"--redis.addr={node.address}", "--export-client-list",
             "--include-config-metrics", "--include-system-metrics",
             f"--web.listen-address=127.0.0.1:{lease.port}"], tmp_path / "log") as exporter:
        def scrape(path):
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(f"http://127.0.0.1:{lease.port}{path}", timeout=60) as reply:
                return samples(reply.read().decode())

        before = node.info()
        found = wait_until(lambda: scrape("/metrics"), "the exporter")
        after = node.info()
        others = [scrape(f"/scrape?target={each.address}") for each in empty.nodes[1:]]
        assert not re.search("level=(warn|error|fatal)", exporter.log()), exporter.log()

    assert {f"redis_{name}" for name in DASHBOARD} <= {name.split("{")[0] for name in found}
    assert found["redis_up"] == 1 and found['redis_exporter_last_scrape_error{err=""}'] == 0
    for name, calls in [("setex", 20), ("setnx", 300), ("getex", 60)]:
        assert found[f'redis_commands_total{{cmd="{name}"}}'] == calls
        assert found[f'redis_commands_duration_seconds_total{{cmd="{name}"}}'] > 0
    for metric, own in [("keyspace_hits_total", "hits"), ("keyspace_misses_total", "misses"),
                        ("net_input_bytes_total", "client_read_bytes"),
                        ("net_output_bytes_total", "client_written_bytes"),
                        ("memory_max_bytes", "memory_limit_bytes"),
                        ("uptime_in_seconds", "uptime_seconds")]:
        assert int(before[own]) <= found[f"redis_{metric}"] <= int(after[own]), metric
    assert sum(each['redis_db_keys{db="db0"}'] for each in [found, *others]) == 320
    assert [each['redis_db_keys_expiring{db="db0"}'] for each in [found, *others]] == [20, 0, 0]
    assert any(re.match('redis_connected_clients_details.*name="redis_exporter"', name)
               for name in found)


# For each type: the command that adds elements, and what redis-cli calls them.
TYPES = {"hash": ("HSET", "fields"), "list": ("RPUSH", "items"), "set": ("SADD", "members"),
         "zset": ("ZADD", "members")}


@pytest.fixture
def stocked(empty):
    """Small keys of each type on every node, and one large one of each, spread over the nodes."""
    def adding(kind, key, count):
        if kind == "string":
            return "SET", key, "x" * count
        return TYPES[kind][0], key, *(word for n in range(count)
                                      for word in [n] * (1 + (kind in ("hash", "zset"))))

    large = {kind: empty.key_owned_by(empty[n % 3], f"large-{kind}")
             for n, kind in enumerate(["string", *TYPES])}
    replies = empty[0].pipeline(
        [adding(kind, f"{kind}:{n}", 3) for kind in large for n in range(40)]
        + [adding(kind, key, 2000) for kind, key in large.items()])
    assert not any(isinstance(reply, RespError) for reply in replies)
    return large


def search(node, flag):
    """The biggest key of each type, with its size and unit, and each type's keys and total."""
    text = run("redis-cli", "-h", node.host, "-p", node.port, flag, check=True).stdout
    assert "Sampled 205 keys" in text
    biggest = re.findall(r"""(?m)^Biggest +(\w+) found '"?(.*?)"?' has (\d+) (\w+)""", text)
    totals = re.findall(r"(?m)^([1-9]\d*) (\w+)s with (\d+) ", text)
    return ({kind: (key, int(size), unit) for kind, key, size, unit in biggest},
            {kind: (int(keys), int(total)) for keys, kind, total in totals})


def test_bigkeys_searches_the_whole_cluster(cluster, stocked):
    biggest, totals = search(cluster[1], "--bigkeys")
    assert biggest == {kind: (key, 2000, TYPES[kind][1] if kind in TYPES else "bytes")
                       for kind, key in stocked.items()}
    assert totals == {kind: (41, 2000 + 40 * 3) for kind in stocked}


def test_memkeys_searches_the_whole_cluster(cluster, stocked):
    biggest, totals = search(cluster[2], "--memkeys")
    for kind, key in stocked.items():
        sizes = cluster[0].pipeline([("MEMORY", "USAGE", each) for each in
                                     [key, *(f"{kind}:{n}" for n in range(40))]])
        assert biggest[kind] == (key, sizes[0], "bytes") and sizes[0] > 2000
        assert totals[kind] == (41, sum(sizes))
