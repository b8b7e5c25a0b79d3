"""ringctl chaos: each scenario keeps the promises, a broken one is caught, and nothing is left."""

import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from harness import Namespace, Process, has_ended, program, run, wait_until

LIGHT = ["--keys=1000", "--rate=1000", "--hold=4s", "--untimed", "--seed=1"]

# Most of a run is waiting, so those that the selected tests need are made side by side.
RUNS = {
    "partition": ["partition"],
    "one-way": ["partition-one-way"],
    "three-way": ["partition-three-way"],
    "quorum": ["partition", "--quorum=2", "--hold=6s"],
    "no-real-quorum": ["partition", "--quorum=2", "--node-option=--quorum=0"],
    "bridged": ["partition-bridged", "--secure"],
    "crashes": ["restart", "restart-first", "kill", "kill-all-but-one"],
    "pause": ["pause", "--threads=1"],
    "planned": ["join", "leave", "rolling-restart", "grow", "--copies=1"],
    "secure": ["random", "saturate", "--duration=2s", "--secure", "--copies=3", "--nodes=4"],
    "stuck": ["large-packets", "large-packets-join", "tcp-blocked", "--hold=1s", "--secure"],
    "slow": ["slow", "--hold=1s", "--threads=1"],
    "flapping": ["flapping", "--hold=1s", "--threads=1"],
    "lossy": ["packet-loss", "--hold=1s", "--threads=1"],
    "full": ["partition", "kill", "--full", "--keys=24000", "--rate=3000", "--threads=1"],
    **{eviction: ["kill", "leave", "--full", f"--eviction={eviction}", "--keys=24000",
                  "--rate=2000", "--threads=1"] for eviction in ("expiring", "none")},
    "no-real-copies": ["kill", "--node-option=--copies=1"],
}


def chaos(*arguments, prefix=(), **more):
    return run(*prefix, program("ringctl"), "chaos", *arguments, timeout=300, **more)


@pytest.fixture(scope="module")
def started(request, tmp_path_factory):
    wanted = {item.callspec.params.get("summary") for item in request.session.items
              if item.module is request.module and hasattr(item, "callspec")}
    folder = tmp_path_factory.mktemp("chaos")
    with ThreadPoolExecutor(6) as pool:
        yield {name: pool.submit(chaos, "--json", *LIGHT, *arguments, f"--logs={folder / name}")
               for name, arguments in RUNS.items() if name in wanted}


@pytest.fixture
def summary(request, started):
    done = started[request.param].result()
    print(done.args, done.stderr, sep="\n")
    result = json.loads(done.stdout)
    if result.get("skipped") and not Namespace.permitted():
        pytest.skip("partitions need root")
    assert done.returncode == (0 if result["promises_kept"] else 1)
    assert not result["skipped"] and result["operations"] > 2000 and result["hit_ratio"] > 0
    return result


def on(*names):
    return pytest.mark.parametrize("summary", names, indirect=True)


def assert_kept(summary):
    assert summary["promises_kept"], summary["logs"]
    assert [summary[name] for name in ("stale_reads", "lost_writes", "wrong_counts")] == [0, 0, 0]


def kinds_of_event(summary):
    return {event["kind"] for event in summary["timeline"]}


@on("partition", "one-way", "three-way")
def test_partitions_are_real_and_heal_clean(summary):
    assert_kept(summary)
    assert summary["allowed_stale_reads"] > 0, "the sides did not diverge"
    assert {timing["what"] for timing in summary["timings"]} == {"failover", "merge"}


@on("quorum")
def test_with_a_quorum_the_minority_refuses(summary):
    assert_kept(summary)
    assert summary["errors"]["no_quorum"] > 0 and summary["allowed_stale_reads"] == 0


def assert_free_of_cost(summary):
    assert_kept(summary)
    assert summary["errors"]["outcome_unknown"] == summary["allowed_misses"] == 0


@on("bridged")
def test_a_bridged_pair_costs_nothing(summary):
    assert_free_of_cost(summary)
    assert summary["timings"], "no link was cut"


@on(pytest.param("planned", marks=pytest.mark.asan))
def test_planned_changes_cost_nothing(summary):
    assert_free_of_cost(summary)
    assert len(summary["moves"]) >= len(("join", "leave", "rolling-restart", "grow"))
    for move in summary["moves"]:
        assert move["keys_moved"] == pytest.approx(move["k_over_n"], rel=0.25)
        assert move["keys_transferred"] > 0


@on(pytest.param("crashes", marks=pytest.mark.sanitize), "pause",
    pytest.param("secure", marks=pytest.mark.asan))
def test_failures_keep_the_promises(summary):
    assert_kept(summary)
    assert summary["errors"]["outcome_unknown"] == 0 or "partition" in kinds_of_event(summary)
    assert summary["timings"] or summary["moves"], "nothing was done to the cluster"
    first = summary["usage"]["n1"][0]
    assert first["resident_bytes"] > 1 << 20 and first["descriptors"] > 10


@on("stuck", "slow", "flapping", "lossy")
def test_a_sick_node_is_set_aside_at_no_cost_to_the_others(summary):
    assert_free_of_cost(summary)
    episodes = [event for event in summary["timeline"] if event["kind"] == "sick"]
    assert len([each for each in summary["timings"] if each["what"] == "aside"]) == len(episodes)
    assert episodes and summary["errors"]["node_down"] > 0


@on("full")
def test_a_full_cache_evicts_and_is_never_stale(summary):
    assert_kept(summary)
    assert summary["evictions"] > 0 and summary["evicted_misses"] > 0


@on("expiring", "none")
def test_keys_that_may_not_be_evicted_fill_the_cache_and_are_not_lost(summary):
    assert_kept(summary)
    assert summary["errors"]["no_memory"] > 0


@on("no-real-copies")
def test_lost_writes_are_caught(summary):
    assert summary["lost_writes"] > 0 and summary["wrong_counts"] > 0
    assert not summary["promises_kept"] and Path(summary["logs"], "n1.log").read_text()


@on("no-real-quorum")
def test_stale_reads_are_caught(summary):
    assert summary["stale_reads"] > 0 and not summary["promises_kept"]


def test_without_the_right_to_cut_links_it_says_so_and_runs_the_rest(tmp_path):
    nft = tmp_path / "nft"
    nft.write_text("#!/bin/sh\nexit 1\n")
    nft.chmod(0o755)
    done = chaos(*LIGHT, "partition", "kill", env={"PATH": f"{tmp_path}:{os.environ['PATH']}"})
    assert done.returncode == 0, done.stdout
    for text in "no partitions: ", "skipped       partition", "failover      kill", "No promise":
        assert text in done.stdout


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=lambda how: how.name)
def test_an_interrupted_run_leaves_nothing_behind(tmp_path, how):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    command = [program("ringctl"), "chaos", "pause", "--secure", "--hold=1m", "--rate=100"]
    with Process(command, tmp_path / "output", {"TMPDIR": str(scratch)}, cwd=scratch) as process:
        wait_until(lambda: "for 60 s" in process.log(), "the pause")
        nodes = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
        assert len(nodes) == 3
        process.signal(how)
        assert process.wait() == (3 if how == signal.SIGINT else -how)
    wait_until(lambda: all(map(has_ended, nodes)), "the nodes to end")
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("arguments, code, says", [
    (["kil"], 2, "--list"),
    (["--nodes=1"], 2, "--nodes"),
    (["--eviction=lru"], 2, "all, expiring or none"),
    (["--nodes=4", "--quorum=2"], 2, "more than half"),
    (["kill", "--ringcached=/no/such/server"], 3, "/no/such/server"),
    (["kill", "--node-option=--no-such-option"], 3, "exit code 2"),
])
def test_a_run_that_cannot_be_made_names_the_cause(tmp_path, arguments, code, says):
    done = chaos(*arguments, env={"TMPDIR": str(tmp_path)})
    assert done.returncode == code and says in done.stderr
