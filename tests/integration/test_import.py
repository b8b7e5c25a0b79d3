"""ringctl import, from Debian's redis-server and memcached: what arrives, and what is reported."""

import base64
import socket
import time

import pytest
from harness import PortLease, RespError, run, wait_until
from harness.old_servers import OldServers, contents, import_command, in_batches, run_import

SECRET = "s3cret/@:%"
ENCODED_SECRET = "s3cret%2F%40%3A%25"
HOUR_MS = 3600_000


@pytest.fixture
def old(tmp_path):
    with OldServers(tmp_path) as servers:
        yield servers


@pytest.fixture
def target(cluster):
    cluster[0].command("FLUSHALL")
    return cluster[0]


def load(server, commands):
    with server.resp() as client:
        assert not [each for each in in_batches(client, commands) if isinstance(each, RespError)]


def contents_of(server, database=0):
    with server.resp() as client:
        return contents(client, database)


def counts(report):
    return report["code"], report["copied"], report["existed"], report["skipped"]


def mixed_key(n):
    key = b"key:%d" % n if n % 7 else b"\0\xff \r\n%d" % n
    value = b"\0value\r\n%d" % n
    return [("HSET", key, "a", value, value, n), ("SADD", key, n, value, ""),
            ("ZADD", key, n / 7, "a", "inf", value, "-inf", "b"), ("RPUSH", key, value, "", value),
            ("SET", key, value * (n % 5))][min(n % 10, 4)]


def converse(connection, requests):
    """Sends meta commands, and returns all that they answer."""
    answers = []
    with connection:
        for start in range(0, len(requests), 2000):
            connection.sendall(b"".join(requests[start:start + 2000]) + b"mn\r\n")
            answer = b""
            while not answer.endswith(b"MN\r\n"):
                more = connection.recv(1 << 20)
                assert more
                answer += more
            answers.append(answer[:-4])
    return b"".join(answers)


def meta_set(key, value, flags=0, ttl_s=0):
    return b"ms %s %d b q F%d T%d\r\n%s\r\n" % (base64.b64encode(key), len(value), flags, ttl_s,
                                                value)


def test_100_000_mixed_keys_from_redis_compare_equal(old, target, cluster):
    redis = old.redis()
    sizes = {0: 90_000, 3: 9_000, 15: 1_000}
    for database, size in sizes.items():
        writes = [mixed_key(n) for n in range(size)]
        expiries = [("PEXPIRE", writes[n][1], HOUR_MS + n * 1000) for n in range(0, size, 11)]
        load(redis, [("SELECT", database), *writes, *expiries])
    began = time.monotonic()
    report = run_import(target, redis.url)
    took_ms = (time.monotonic() - began) * 1000
    assert counts(report) == (0, 100_000, 0, 0) and report["total"] == 100_000
    for database, size in sizes.items():
        copied = contents_of(cluster[1], database)
        assert len(copied) == size and copied == contents_of(redis, database)
        asks = [("SELECT", database), *(("PEXPIRETIME", key) for key in copied)]
        with redis.resp() as source, cluster[2].resp() as client:
            ends = list(zip(in_batches(source, asks), in_batches(client, asks)))[1:]
        assert all(b == -1 if a == -1 else abs(a - b) < took_ms for a, b in ends)


def test_100_000_keys_from_memcached_compare_equal(old, target, cluster):
    memcached = old.memcached("-o", "hashpower=17")  # or the import would wait for it to grow
    keys = [b"key:%d" % n if n % 7 else b"a b\0\n%%+\xff%d" % n for n in range(100_000)]
    assert not converse(memcached.socket(), [
        meta_set(key, b"\r\n%d" % n * (n % 5), n * 42949, 0 if n % 11 else 3600 + n)
        for n, key in enumerate(keys)])
    began = time.monotonic()
    assert counts(run_import(target, memcached.url)) == (0, 100_000, 0, 0)
    gets = [b"mg %s b v f\r\n" % base64.b64encode(key) for key in keys]
    copied = converse(cluster[1].socket(cluster[1].memcached_port), gets)
    assert copied.count(b"VA ") == len(keys) and copied == converse(memcached.socket(), gets)
    with cluster[2].resp() as client:
        ttls = list(in_batches(client, [("TTL", key) for key in keys]))
    slack_s = time.monotonic() - began + 60
    assert all(ttl == -1 if n % 11 else 0 <= 3600 + n - ttl < slack_s for n, ttl in enumerate(ttls))


@pytest.mark.asan
def test_large_collections_and_odd_keys_arrive_whole(old, target):
    redis = old.redis()
    numbers = range(4321)
    load(redis, [("HSET", "hash", *(word for n in numbers for word in (n, b"\0%d" % n))),
                 ("SADD", "{}set}", *numbers), ("RPUSH", "", *(n % 10 for n in numbers)),
                 ("ZADD", "a{zset}", "inf", "top", *(w for n in numbers for w in (n / 3e9, n))),
                 ("RPUSH", "wide", *(bytes([n]) * 700_000 for n in range(5))),
                 ("SET", "k" * 65536, "x" * 2**20), ("PEXPIRE", "hash", HOUR_MS)])
    assert counts(run_import(target, redis.url)) == (0, 6, 0, 0)
    assert contents_of(target) == contents_of(redis)
    assert HOUR_MS / 2 < target.command("PTTL", "hash") <= HOUR_MS
    assert target.pipeline([("PTTL", key) for key in ("{}set}", "", "wide")]) == [-1] * 3


@pytest.mark.asan
def test_it_overwrites_nothing_and_caps_ttls(old, target):
    redis = old.redis()
    for name in ("kept", "new"):
        load(redis, [("SET", f"{name}:string", "old"), ("HSET", f"{name}:hash", "old", 1),
                     ("RPUSH", f"{name}:list", *range(2000))])
    load(redis, [("SET", "short", 1, "PX", HOUR_MS), ("SET", "long", 1, "PX", 9 * HOUR_MS)])
    load(target, [("SADD", "kept:string", 1), ("HSET", "kept:hash", "new", 2),
                  ("RPUSH", "kept:list", "new")])
    before = contents_of(target)
    assert counts(run_import(target, redis.url, "--max-ttl=2h")) == (0, 5, 3, 0)
    assert contents_of(target) == {**contents_of(redis), **before}
    assert [target.command("PTTL", key) for key in before] == [-1] * 3
    assert 0 < target.command("PTTL", "short") <= HOUR_MS
    for key in ("long", "new:string", "new:hash", "new:list"):
        assert HOUR_MS < target.command("PTTL", key) <= 2 * HOUR_MS


def test_a_ttl_of_over_100_years_is_cut_to_that(old, target):
    redis = old.redis()
    load(redis, [("SET", "string", 1, "PXAT", 2**62), ("HSET", "hash", "a", 1),
                 ("PEXPIREAT", "hash", 2**62)])
    assert counts(run_import(target, redis.url)) == (0, 2, 0, 0)
    for key in ("string", "hash"):
        assert round(target.command("PTTL", key) / (365 * 24 * HOUR_MS)) == 100


@pytest.mark.asan
def test_skipped_keys_are_counted_by_reason(old, make_cluster):
    node = make_cluster(1, max_value="1kb")[0]
    redis = old.redis("--databases", 32)
    large = "x" * 1025
    load(redis, [("SET", "fine", "x" * 1024), ("XADD", b"\x1b[2Jstream", "*", "a", 1),
                 ("SET", "string", large), ("HSET", "hash", "a", 1, "b", large),
                 ("RPUSH", "list", *range(1500), large), ("SET", "k" * 65537, 1),
                 ("SELECT", 20), ("SET", "high", 1)])
    report = run_import(node, redis.url)
    assert counts(report) == (1, 1, 0, 6) and node.command("KEYS", "*") == [b"fine"]
    reasons = report["reasons"]
    assert {name: each["keys"] for name, each in reasons.items()} == {
        "type": 1, "too_large": 4, "database": 1}
    assert reasons["database"]["examples"] == [{"db": 20, "key": "high", "detail": ""}]
    assert len(reasons["too_large"]["examples"]) == 3
    text = run(*import_command(node, redis.url)).stdout
    assert "skipped 1 of a type that ringcache lacks:\n  db 0  \\x1b[2Jstream  stream\n" in text
    assert counts(run_import(node, f"{redis.url}/20", "--into-db", 4)) == (0, 1, 0, 0)
    assert contents_of(node, 4) == {b"high": (b"string", b"1")}


@pytest.mark.asan
def test_what_memcached_has_invalidated_or_cannot_give_is_left_out(old, make_cluster):
    target = make_cluster(1, max_value="1mb")[0]
    memcached = old.memcached("-I", "2m")
    converse(memcached.socket(), [
        meta_set(b"stale", b"old"), b"md stale I\r\n", b"mg placeholder N600\r\n",
        meta_set(b"large", b"x" * 1500_000), meta_set(b"fine", b"", 7)])
    report = run_import(target, memcached.url, "--into-db", 2, "--max-ttl", "1h")
    assert counts(report) == (1, 1, 0, 1) and report["gone"] == 2
    assert report["reasons"]["too_large"]["examples"][0]["key"] == "large"
    assert contents_of(target, 2) == {b"fine": (b"string", b"")}
    assert 0 < target.pipeline([("SELECT", 2), ("PTTL", "fine")])[1] <= HOUR_MS
    refused = run_import(target, old.memcached("--disable-dumping").url)
    assert refused["code"] == 3 and "metadump not allowed" in refused["error"]


@pytest.mark.parametrize("eviction", ["all", "none"])
def test_a_cluster_that_is_too_small_is_reported(old, make_cluster, eviction):
    node = make_cluster(1, memory="8mb", eviction=eviction)[0]
    redis = old.redis()
    load(redis, [("SET", n, "x" * 20_000) if n % 2 else ("RPUSH", n, "x" * 20_000, n)
                 for n in range(600)] + [("RPUSH", "huge", *["x" * 5000] * 2000)])
    report = run_import(node, redis.url)
    copied = contents_of(node)
    assert report["code"] == 1 and 100 < len(copied) < 600
    assert copied.items() <= contents_of(redis).items()
    if eviction == "all":
        assert report["evicted"] >= report["copied"] - len(copied) > 0
        assert report["reasons"]["too_large"]["examples"][0]["key"] == "huge"
    else:
        assert report["copied"] == len(copied) == 601 - report["skipped"]
        assert report["reasons"]["no_memory"]["keys"] >= 600 - len(copied)


@pytest.mark.asan
def test_passwords_and_tls_on_both_sides(old, make_cluster, pki, tmp_path):
    node = make_cluster(1, password="new", tls_cert=pki / "first.crt", tls_key=pki / "first.key")[0]
    redis = old.redis("--tls-port", "{second_port}", "--tls-cert-file", pki / "second.crt",
                      "--tls-key-file", pki / "second.key", "--tls-ca-cert-file", pki / "ca.crt")
    load(redis, [("SET", "a", 1), ("SADD", "b", *range(2000)), ("SELECT", 1), ("HSET", "c", 1, 2),
                 ("ACL", "SETUSER", "mover", "on", f">{SECRET}", "~*", "+@read", "+select"),
                 ("CONFIG", "SET", "requirepass", "other")])
    (tmp_path / "password").write_text(f"{SECRET}\n")
    trust = ["--source-tls-ca", pki / "ca.crt"]
    identity = ["--source-tls-cert", pki / "client.crt", "--source-tls-key", pki / "client.key"]
    login = ["--source-password-file", tmp_path / "password"]
    place = f"localhost:{redis.second_port}"

    def attempt(*words, **env):
        report = run_import(node, "--tls-ca", pki / "ca.crt", "--tls-server-name", "cache.test",
                            *words, env={"RINGCACHE_PASSWORD": "new", **env})
        assert "s3cret" not in report["output"]
        return report

    for cause, *words in [
            ("wants a password", redis.url),
            ("WRONGPASS", f"redis://:{ENCODED_SECRET}@127.0.0.1:{redis.port}"),
            ("rediss://", f"redis://mover@{place}", *login),
            ("TLS handshake failed", f"rediss://mover@{place}", *login, *identity),
            ("not for 127.0.0.1", f"rediss://127.0.0.1:{redis.second_port}", *trust, *identity)]:
        report = attempt(*words)
        assert report["code"] == 3 and cause in report["error"]
    assert counts(attempt(f"rediss://mover@{place}", *login, *trust, *identity)) == (0, 3, 0, 0)
    assert counts(attempt(f"rediss://mover:{ENCODED_SECRET}@{place}/1", *trust, *identity)) == (
        0, 0, 1, 0)
    assert node.command("SCARD", "b") == 2000 and list(contents_of(node, 1)) == [b"c"]

    (tmp_path / "users").write_text("mover:s3cret\n")
    memcached = old.memcached(
        "-Y", tmp_path / "users", "-Z", "-l", "notls:127.0.0.1:{second_port}",
        "-o", f"ssl_chain_cert={pki / 'second.crt'},ssl_key={pki / 'second.key'}")
    with socket.create_connection(("127.0.0.1", memcached.second_port)) as connection:
        connection.sendall(b"set login 0 0 12\r\nmover s3cret\r\n")
        assert connection.recv(100) == b"STORED\r\n"
        converse(connection, [meta_set(b"d", b"4")])
    url = f"memcached://mover@localhost:{memcached.port}"
    assert "wants a user and a password" in attempt(url, *trust)["error"]
    assert "refused the user or the password" in attempt(url, *trust, *login)["error"]
    assert counts(attempt(url, *trust, RINGCTL_SOURCE_PASSWORD="s3cret")) == (0, 1, 0, 0)
    assert node.command("GET", "d") == b"4"


def test_a_password_is_not_stored_in_a_memcached_that_wants_none(old, target):
    memcached = old.memcached()
    assert counts(run_import(target, memcached.url.replace("//", "//mover:s3cret@"))) == (0,) * 4
    assert b"STAT cmd_set 0\r\n" in converse(memcached.socket(), [b"stats\r\n"])


def test_keys_that_the_user_may_not_read_are_reported(old, target):
    redis = old.redis()
    load(redis, [("MSET", "open", 1, "closed", 2),
                 ("ACL", "SETUSER", "mover", "on", ">word", "~open", "+@read")])
    url = redis.url.replace("//", "//mover:word@")
    assert "neither INFO nor SELECT" in run_import(target, url)["error"]
    report = run_import(target, f"{url}/0")
    assert counts(report) == (1, 1, 0, 1)
    assert "NOPERM" in report["reasons"]["unreadable"]["examples"][0]["detail"]


def test_a_replica_serves_only_while_it_is_in_step(old, target):
    primary = old.redis("--repl-diskless-sync-delay", 0, "--repl-diskless-sync", "no")
    load(primary, [("SET", "a", 1), ("SADD", "b", *range(2000))])
    replica = old.redis("--replicaof", "127.0.0.1", primary.port)
    wait_until(lambda: b"master_link_status:up" in replica.command("INFO"))
    assert counts(run_import(target, replica.url)) == (0, 2, 0, 0)
    primary.process.kill()
    wait_until(lambda: b"master_link_status:down" in replica.command("INFO"))
    report = run_import(target, replica.url)
    assert report["code"] == 3 and "not in step with its primary" in report["error"]


@pytest.mark.asan
def test_every_primary_of_a_redis_cluster_is_copied(old, target):
    shards = [old.redis("--cluster-enabled", "yes", "--cluster-port", "{second_port}")
              for _ in range(2)]
    shards[0].command("CLUSTER", "ADDSLOTSRANGE", 0, 99, 8000, 16383)
    assert "only 8484 of its 16384 slots" in run_import(target, shards[0].url)["error"]
    shards[1].command("CLUSTER", "ADDSLOTSRANGE", 100, 7999)
    shards[0].command("CLUSTER", "MEET", "127.0.0.1", shards[1].port, shards[1].second_port)
    wait_until(lambda: all(b"state:ok" in shard.command("CLUSTER", "INFO") for shard in shards))
    for shard in shards:
        with shard.resp() as client:  # each takes its own keys, and redirects the others
            client.pipeline([mixed_key(n) for n in range(500)])
        assert shard.command("DBSIZE") > 100
    assert counts(run_import(target, shards[1].url)) == (0, 500, 0, 0)
    assert contents_of(target) == {**contents_of(shards[0]), **contents_of(shards[1])}

    first_id, second_id = (shard.command("CLUSTER", "MYID") for shard in shards)
    for shard, *move in (shards[0], "MIGRATING", second_id), (shards[1], "IMPORTING", first_id):
        shard.command("CLUSTER", "SETSLOT", 0, *move)
        report = run_import(target, shards[1].url)
        assert report["code"] == 3
        assert f"being moved to or from Redis at 127.0.0.1:{shard.port}" in report["error"]
        shard.command("CLUSTER", "SETSLOT", 0, "STABLE")


@pytest.mark.asan
@pytest.mark.parametrize("cause, words", [
    ("must start with redis://", ["http://:s3cret@127.0.0.1"]),
    ("needs a host", ["redis://:s3cret@"]),
    ("needs a host", ["redis://user:s3cret"]),
    ("needs a host", ["redis://[::1"]),
    ("port from 1 to 65535", ["redis://127.0.0.1:65536"]),
    ("in brackets", ["redis://:s3cret:6379"]),
    ("bad % escape", ["redis://:s3cret%@127.0.0.1:1"]),
    ("database's number", ["redis://127.0.0.1:1/one"]),
    ("takes no ?", ["redis://127.0.0.1:1?password=s3cret"]),
    ("one at a time", ["memcached://127.0.0.1:1,127.0.0.1:2"]),
    ("has no databases", ["memcached://127.0.0.1:1/1"]),
    ("names one database", ["redis://127.0.0.1:1", "--into-db=1"]),
    ("--into-db takes a number from 0 to 15", ["redis://127.0.0.1:1/1", "--into-db=16"]),
    ("--rate takes", ["redis://127.0.0.1:1", "--rate=0"]),
    ("--bandwidth takes", ["redis://127.0.0.1:1", "--bandwidth=fast"]),
    ("--max-ttl must", ["redis://127.0.0.1:1", "--max-ttl=0"]),
    ("unknown flag --source-password;", ["redis://127.0.0.1:1", "--source-password=s3cret"]),
    ("--source-password-file: ", ["redis://127.0.0.1:1", "--source-password-file=/absent"]),
    ("cannot use /absent for TLS", ["rediss://127.0.0.1:1", "--source-tls-ca=/absent"]),
])
def test_a_wrong_command_line_names_its_cause(cluster, cause, words):
    report = run_import(cluster[0], *words)
    assert report["code"] == 2 and cause in report["error"] and "s3cret" not in report["output"]


@pytest.mark.asan
def test_a_wrong_server_names_its_cause(old, cluster):
    with PortLease() as lease:
        for cause, url in [
                ("Connection refused", f"redis://127.0.0.1:{lease.port}"),
                ("does not answer as Redis does", f"redis://127.0.0.1:{old.memcached().port}"),
                ("is not a memcached", f"memcached://127.0.0.1:{old.redis().port}"),
                ("DB index is out of range", f"{old.redis().url}/16")]:
            report = run_import(cluster[0], url)
            assert report["code"] == 3 and cause in report["error"]
