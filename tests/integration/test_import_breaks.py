"""ringctl import while things break or change: it never leaves part of a key, or replaces one."""

import signal
import time

import pytest
from harness import Process, wait_until
from harness.old_servers import (OldServers, contents, events_in, import_command, in_batches,
                                 run_import)

pytestmark = pytest.mark.asan
LIST = [b"%099d" % n for n in range(3000)]


@pytest.fixture
def redis(tmp_path):
    with OldServers(tmp_path) as servers:
        server = servers.redis()
        server.command("RPUSH", "list", *LIST)
        server.command("EXPIRE", "list", 3600)
        yield server


@pytest.fixture
def target(node):
    node.command("FLUSHALL")
    return node


def start_import(node, tmp_path, *words):
    return Process(import_command(node, "--json", *words), tmp_path / "import.log")


def pause_within_the_list(importer, node):
    """Stops ringctl when ringcache has some of the list, and returns the temporary key."""
    staged = wait_until(lambda: node.command("KEYS", "ringctl-import:*:*:*"), "a temporary key")[0]
    importer.signal(signal.SIGSTOP)
    assert 0 < node.command("LLEN", staged) < len(LIST) and not node.command("EXISTS", "list")
    return staged


def assert_only_the_list(node, expected):
    assert node.command("KEYS", "*") == [b"list"]
    assert node.command("LRANGE", "list", 0, -1) == expected
    assert 3000 < node.command("TTL", "list") <= 3600


def test_a_second_run_finishes_after_a_kill(redis, target, tmp_path):
    with start_import(target, tmp_path, redis.url, "--bandwidth=10kb") as importer:
        pause_within_the_list(importer, target)
    left = target.command("KEYS", "*")
    assert len(left) == 2 and all(0 < target.command("TTL", key) < 200 for key in left)
    assert run_import(target, redis.url)["code"] == 0
    assert_only_the_list(target, LIST)


@pytest.mark.parametrize("cause", ["interrupted", "lost Redis"])
def test_a_break_that_ringctl_survives_leaves_nothing_behind(redis, target, tmp_path, cause):
    with start_import(target, tmp_path, redis.url, "--bandwidth=10kb") as importer:
        pause_within_the_list(importer, target)
        (importer if cause == "interrupted" else redis.process).signal(signal.SIGTERM)
        importer.signal(signal.SIGCONT)
        assert importer.wait() == 3 and not importer.has_sanitizer_report()
        summary, failure = events_in(importer.log())[-2:]
    assert summary["event"] == "stopped" and cause in failure["error"]
    assert target.command("DBSIZE") == 0


@pytest.mark.parametrize("change", ["application writes", "source rotates", "piece is evicted"])
def test_a_change_between_two_pieces(redis, target, tmp_path, change):
    with start_import(target, tmp_path, redis.url, "--bandwidth=500kb") as importer:
        staged = pause_within_the_list(importer, target)
        expected = LIST
        if change == "application writes":
            expected = [b"new"]
            target.pipeline([("RPUSH", "list", "new"), ("EXPIRE", "list", 3600)])
        elif change == "source rotates":  # which keeps its size
            expected = LIST[1:] + LIST[:1]
            redis.command("LMOVE", "list", "list", "LEFT", "RIGHT")
        else:
            target.command("DEL", staged)
        importer.signal(signal.SIGCONT)
        assert importer.wait() == 0
    assert_only_the_list(target, expected)


def test_a_collection_that_keeps_changing_is_skipped(redis, target, tmp_path):
    with start_import(target, tmp_path, redis.url, "--bandwidth=2mb") as importer:
        with redis.resp() as client:
            while importer.poll() is None:
                client.call("LMOVE", "list", "list", "LEFT", "RIGHT")
                time.sleep(0.001)
        assert importer.wait() == 1
        assert events_in(importer.log())[-1]["reasons"]["changing"]["keys"] == 1
    assert target.command("DBSIZE") == 0


def test_a_paced_import_outlives_the_node_that_it_was_given(redis, make_cluster, tmp_path):
    cluster = make_cluster(3)
    with redis.resp() as source:
        list(in_batches(source, [("SET", n, n) if n % 2 else ("RPUSH", n, n, n)
                                 for n in range(2999)]))
        expected = contents(source)
    with start_import(cluster[0], tmp_path, redis.url, "--rate=2000") as importer:
        wait_until(lambda: cluster[0].figure("ring_owned_keys") > 50, "some keys")
        cluster[0].kill()
        assert importer.wait() == 0
        *earlier, summary = events_in(importer.log())
    assert summary["copied"] + summary["existed"] == 3000 and summary["failed_nodes"] == 1
    assert summary["seconds"] >= 1.49 and "progress" in [event["event"] for event in earlier]
    with cluster[1].resp() as client:
        assert contents(client) == expected
