"""The default --max-value: 32 MiB for Redis and native clients, and 1 MiB for memcached's."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from harness import MIB, RespError, program, release, run
from harness import memcached_wire as mc

LARGEST = 32 * MIB
PAGE = os.urandom(1_200_000)  # a cached page of a Rails application
PATIENT = {"request_timeout": "60s"}  # a busy machine must not turn a slow request into an error


def holds(node, key, value):
    return bool(node.command("GET", key) == value)  # a diff of the two would take too long


def keys_of_each(cluster):
    return [cluster.key_owned_by(node) for node in cluster.live]


@pytest.fixture(scope="module")
def pair(make_module_cluster):
    return make_module_cluster(2, **PATIENT)


def test_a_page_over_one_mib_replaces_the_old_one(pair):
    for key in keys_of_each(pair):
        pair[0].command("SET", key, "old")
        assert pair[0].command("SET", key, PAGE, "PX", 600_000) == b"OK"
        assert pair[0].command("APPEND", key, "!") == len(PAGE) + 1
        assert all(holds(node, key, PAGE + b"!") for node in pair)


def test_the_limit_is_exact_for_redis_and_native_clients(make_cluster):
    node, value = make_cluster(1, **PATIENT)[0], os.urandom(LARGEST)
    assert node.command("CONFIG", "GET", "proto-max-bulk-len")[1] == b"%d" % LARGEST
    assert node.command("CONFIG", "GET", "max-value")[1] == b"%d" % LARGEST
    ringctl = (program("ringctl"), "--server", node.address)
    run(*ringctl, "set", "large", input=value, text=False, check=True)
    done = run(*ringctl, "set", "large", input=value + b"!", text=False)
    assert done.returncode == 3 and b"--max-value" in done.stderr
    for command in ("SET", "large", value + b"!"), ("APPEND", "large", "!"):
        with pytest.raises(RespError, match="--max-value"):
            node.command(*command)
    assert holds(node, "large", value)


def test_memcached_clients_read_a_larger_value_but_make_none(pair):
    with mc.Wire.to(pair[0]) as text, mc.Wire.to(pair[0]) as binary:
        assert text.stats(b"settings")["item_size_max"] == str(MIB)
        for key in map(str.encode, keys_of_each(pair)):
            for value in PAGE, bytes(MIB):
                pair[0].command("SET", key, value)
                assert text.line(b"append %s 0 0 1\r\n!\r\n" % key) == b"NOT_STORED"
                assert text.line(b"prepend %s 0 0 1\r\n!\r\n" % key) == b"NOT_STORED"
                assert text.line(b"ms %s 1 MA N0\r\n!\r\n" % key) == b"NS"
                assert binary.response(mc.packet(mc.APPEND, key, b"!")).status != mc.OK
                assert bool(binary.response(mc.packet(mc.GET, key)).value == value)
            assert b"too large" in text.line(mc.set_line(key, PAGE))
            assert pair[0].command("GET", key) is None


def test_a_message_keeps_the_limit_of_one_mib(pair):
    assert pair[0].command("PUBLISH", "news", bytes(MIB)) == 0
    with pytest.raises(RespError, match="larger than 1 MiB"):
        pair[0].command("PUBLISH", "news", bytes(MIB + 1))


def test_a_given_limit_lets_memcached_clients_append_up_to_it(make_cluster):
    node = make_cluster(1, max_value="2mb")[0]
    with mc.Wire.to(node) as text:
        assert text.stats(b"settings")["item_size_max"] == str(2 * MIB)
        assert text.line(mc.set_line(b"key", bytes(2 * MIB - 1))) == b"STORED"
        for reply in b"STORED", b"NOT_STORED":
            assert text.line(b"append key 0 0 1\r\n!\r\n") == reply


def test_a_copy_that_is_too_small_for_a_value_keeps_no_older_one(make_cluster):
    cluster = make_cluster(1, **PATIENT)
    large, small = cluster[0], cluster.add(memory="4mb")
    cluster.wait_settled()
    key, other = (cluster.key_owned_by(large, prefix) for prefix in ("key", "other"))
    value = os.urandom(5 * MIB)
    large.command("MSET", key, "old", other, "kept")
    large.command("SET", key, value)
    assert holds(small, key, value)
    with pytest.raises(RespError, match="--memory"):
        large.command("SET", cluster.key_owned_by(small), value)
    large.kill()
    assert small.command("MGET", key, other) == [None, b"kept"]


def test_larger_values_are_refused_while_release_0_1_is_a_member(make_cluster):
    cluster = make_cluster(1, **PATIENT)
    new, before = cluster[0], [f"before:{n}" for n in range(12)]
    for key in before:
        new.command("SET", key, PAGE)
    old = cluster.add(binary=release.released_server())
    cluster.wait_settled()
    assert {cluster.owner(key) for key in before} == {old, new}
    assert all(holds(node, key, PAGE) for node in cluster for key in before)
    keys = keys_of_each(cluster)
    for key in keys:
        new.command("SET", key, bytes(MIB))
        with pytest.raises(RespError, match="finish the upgrade"):
            new.command("SET", key, PAGE)
        for node in cluster:
            with pytest.raises(RespError, match="--max-value"):
                node.command("APPEND", key, "!")
            assert holds(node, key, bytes(MIB))
    old.binary = Path(program("ringcached"))
    old.restart(graceful=True)
    cluster.wait_settled()
    assert all(new.command("SET", key, PAGE) == b"OK" for key in keys)
    assert all(holds(old, key, PAGE) for key in before + keys)


@pytest.mark.slow
def test_the_largest_values_fill_a_cluster_through_a_kill_and_a_join(make_cluster):
    cluster, value = make_cluster(3, **PATIENT), os.urandom(LARGEST)

    def write(writer, turn):
        with cluster[writer % 2].resp() as client:
            for n in range(4):
                key = f"{writer}:{turn}:{n}"
                assert client.call("SET", key, value) == b"OK"
                assert bool(client.call("GET", key) in (value, None))  # it may have been evicted

    with ThreadPoolExecutor(3) as pool:
        for turn, fault in enumerate((lambda: None, cluster[2].kill, cluster.add)):
            writes = [pool.submit(write, writer, turn) for writer in range(3)]
            fault()
            for each in writes:
                each.result()
            cluster.wait_settled()
    assert sum(cluster.figures("evictions")) > 0 and cluster[0].command("DBSIZE") >= 6
    cluster.assert_never_set_aside(cluster.nodes)
