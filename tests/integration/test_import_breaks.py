"""ringctl import while things break or change: it never leaves part of a key, or replaces one."""

import signal
import threading

import pytest
from harness import Process
from harness.old_servers import (OldServers, Relay, contents, events_in, import_command,
                                 in_batches, run_import)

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


def partial_copy(node):
    """The temporary key, which must have some of the list."""
    [staged] = node.command("KEYS", "ringctl-import:*:*:*")
    assert 0 < node.command("LLEN", staged) < len(LIST) and not node.command("EXISTS", "list")
    return staged


def rotate(redis):
    """A change that keeps the list's size."""
    redis.command("LMOVE", "list", "list", "LEFT", "RIGHT")


def assert_only_the_list(node, expected):
    assert node.command("KEYS", "*") == [b"list"]
    assert node.command("LRANGE", "list", 0, -1) == expected
    assert 3000 < node.command("TTL", "list") <= 3600


def break_between_pieces(redis, node, tmp_path, victim, number):
    """Signals "ringctl" or "redis" after the first piece. Returns ringctl's code and events."""
    started = threading.Event()

    def step(piece):
        if piece == 2:
            partial_copy(node)
            started.wait()
            (importer if victim == "ringctl" else redis.process).signal(number)
            if victim == "redis":
                redis.process.wait()

    with Relay(redis, b"LRANGE", step) as relay, Process(
            import_command(node, "--json", relay.url), tmp_path / "import.log") as importer:
        started.set()
        code = importer.wait()
        assert not importer.has_sanitizer_report()
        return code, events_in(importer.log())


def test_a_second_run_finishes_after_a_kill(redis, target, tmp_path):
    assert break_between_pieces(redis, target, tmp_path, "ringctl", signal.SIGKILL)[0] == -9
    left = target.command("KEYS", "*")
    assert len(left) == 2 and all(0 < target.command("TTL", key) < 200 for key in left)
    assert b"list" not in left and run_import(target, redis.url)["code"] == 0
    assert_only_the_list(target, LIST)


@pytest.mark.parametrize("victim, number, cause", [("ringctl", signal.SIGTERM, "interrupted"),
                                                   ("redis", signal.SIGKILL, "lost Redis")])
def test_any_other_break_leaves_nothing_behind(redis, target, tmp_path, victim, number, cause):
    code, (*_, summary, failure) = break_between_pieces(redis, target, tmp_path, victim, number)
    assert code == 3 and summary["event"] == "stopped" and cause in failure["error"]
    assert target.command("DBSIZE") == 0


@pytest.mark.parametrize("change, expected", [("application writes", [b"new"]),
                                              ("source rotates", LIST[1:] + LIST[:1]),
                                              ("first piece is lost", LIST)])
def test_a_change_between_two_pieces(redis, target, change, expected):
    def step(piece):
        if piece != 2:
            return
        staged = partial_copy(target)
        if change == "application writes":
            target.pipeline([("RPUSH", "list", "new"), ("EXPIRE", "list", 3600)])
        elif change == "source rotates":
            rotate(redis)
        else:
            target.command("DEL", staged)

    with Relay(redis, b"LRANGE", step) as relay:
        assert run_import(target, relay.url)["code"] == 0
    assert_only_the_list(target, expected)


def test_a_collection_that_is_deleted_between_two_pieces_is_not_copied(redis, target):
    with Relay(redis, b"LRANGE", lambda n: n == 2 and redis.command("DEL", "list")) as relay:
        report = run_import(target, relay.url)
    assert (report["code"], report["gone"], target.command("DBSIZE")) == (0, 1, 0)


def test_a_collection_that_keeps_changing_is_skipped(redis, target):
    with Relay(redis, b"LRANGE", lambda _: rotate(redis)) as relay:
        report = run_import(target, relay.url)
    assert report["code"] == 1 and report["reasons"]["changing"]["keys"] == 1
    assert target.command("DBSIZE") == 0


def test_bandwidth_paces_a_large_collection(redis, target):
    assert run_import(target, redis.url, "--bandwidth=1mb")["seconds"] >= 0.27
    assert_only_the_list(target, LIST)


def test_a_paced_import_outlives_the_node_that_it_was_given(redis, make_cluster):
    cluster = make_cluster(3)
    with redis.resp() as source:
        list(in_batches(source, [("SET", n, n) if n % 2 else ("RPUSH", n, n, n)
                                 for n in range(2199)]))
        expected = contents(source)
    with Relay(redis, b"SCAN", lambda page: page == 3 and cluster[0].kill()) as relay:
        report = run_import(cluster[0], relay.url, "--rate=2000")
    assert (report["code"], report["copied"] + report["existed"]) == (0, 2200)
    assert report["failed_nodes"] == 1 and report["seconds"] >= 1.09 and report["progress"] > 0
    with cluster[1].resp() as client:
        assert contents(client) == expected
