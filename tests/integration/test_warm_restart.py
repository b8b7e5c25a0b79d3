"""--state-dir: a cluster that stops in order comes back with its keys, and only then."""

import gzip
import json
import shutil
import signal
import stat
import time
from pathlib import Path

import pytest
from harness import program, run, wait_until
from harness.checked_load import CheckedLoad
from harness.keys import KEYS, count_present, fill, fill_in_batches, values
from harness.samples import everything, store_every_type

SAVES = sorted(Path(__file__).with_name("saves").glob("*.gz"))


@pytest.fixture
def saving(make_cluster, tmp_path):
    def make(size, **options):
        cluster = make_cluster(0, **options)
        nodes = [cluster.new_node(state_dir=tmp_path / f"state{n}") for n in range(size)]
        for node in nodes:
            node.options["join"] = ",".join(other.peer_address for other in nodes)
        start(cluster)
        return cluster
    return make


def save_of(node):
    return node.options["state_dir"] / "ringcache.save"


def start(cluster, /, **options):
    for node in cluster:
        node.start(wait=False, **options)
    cluster.wait_settled()


def terminate(nodes):
    for node in nodes:
        node.signal(signal.SIGTERM)
    assert [node.wait_exit() for node in nodes] == [0] * len(nodes)


def shutdown(node, *words):
    return run(program("ringctl"), "--server", node.address, "shutdown", *words)


@pytest.mark.sanitize
@pytest.mark.parametrize("options", [{}, {"quorum": 2, "copies": 3}])
def test_every_type_comes_back_less_the_time_that_it_was_down(saving, options):
    cluster = saving(3, **options)
    store_every_type(cluster[0])
    fill(cluster[1], "kept")
    before = everything(cluster[0])
    cluster[0].command("SET", "brief", 1, "PX", 1500)
    expired = time.monotonic() + 1.5

    done = shutdown(cluster[2], "--json")
    nodes = json.loads(done.stdout)["nodes"]
    assert done.returncode == 0 and all(node["saved"] for node in nodes)
    assert sum(node["saved_keys"] for node in nodes) >= len(before) - 1
    for node in cluster:
        assert stat.S_IMODE(save_of(node).stat().st_mode) == 0o600
        assert stat.S_IMODE(save_of(node).parent.stat().st_mode) == 0o700
        assert node.wait_exit() == 0

    cluster[0].start().wait_for_log("loaded")
    assert "waiting for the members" in cluster[0].http("/readyz").text
    assert cluster[0].stop() == 0 and save_of(cluster[0]).exists()
    time.sleep(max(0, expired - time.monotonic()))
    start(cluster)
    assert everything(cluster[1]) == before
    assert sum(cluster.figures("save_restored_keys")) == len(before) - 1
    assert cluster.figures("ring_keys_sent") == [0, 0, 0]
    assert not any(save_of(node).exists() for node in cluster)
    cluster[2].kill()
    cluster.wait_settled()
    assert everything(cluster[0]) == before


def test_sigterm_to_all_under_load_loses_no_acknowledged_write(saving):
    cluster = saving(3)
    with CheckedLoad(cluster) as load:
        with load.failing(*cluster):
            terminate(cluster.nodes)
            start(cluster)


def test_nodes_that_are_signalled_a_little_apart_hand_nothing_over(saving):
    cluster = saving(3, memory="8mb", copies=1)
    keys = [f"key:{n}" for n in range(13_000)]
    fill_in_batches(cluster[0], bytes(1000), keys)
    for node in cluster:
        node.signal(signal.SIGTERM)
        node.wait_for_log("leaving")
        time.sleep(0.1)
    assert [node.wait_exit() for node in cluster] == [0, 0, 0]
    start(cluster)
    assert count_present(cluster[0], keys) == len(keys)


@pytest.mark.asan
def test_a_cluster_of_one_is_warm_after_sigterm_and_cold_after_a_crash(saving):
    node = (cluster := saving(1))[0]
    fill(node, "first")
    terminate([node])
    start(cluster)
    assert values(node) == {b"first"}
    fill(node, "second")
    node.kill()
    start(cluster)
    assert values(node) == {None}
    node.wait_for_log("there is no save")


def test_a_save_with_no_keys_is_not_called_warm(saving):
    cluster = saving(1)
    assert shutdown(cluster[0]).returncode == 0 and cluster[0].wait_exit() == 0
    start(cluster)
    cluster[0].wait_for_log("starting empty")
    assert "starting warm" not in cluster[0].log()


def test_a_node_that_leaves_alone_hands_over_and_saves_nothing(saving):
    cluster = saving(2, copies=1)
    fill(cluster[0], "kept")
    terminate([cluster[0]])
    assert not save_of(cluster[0]).exists() and values(cluster[1]) == {b"kept"}


@pytest.mark.asan
def test_a_late_node_finds_that_the_others_have_served(saving):
    cluster = saving(3, state_wait="500ms")
    fill(cluster[0], "old")
    terminate(cluster.nodes)
    for node in cluster[0], cluster[1]:
        node.start(wait=False)
    cluster.wait_settled()
    wait_until(lambda: any("n3 did not come back within --state-wait" in node.log()
                           for node in cluster[:2]), "the reason in a log")
    fill(cluster[0], "new", KEYS[:1000])
    cluster[2].start().wait_for_log("has been running since")
    cluster.wait_settled()
    assert values(cluster[2], KEYS[:1000]) == {b"new"} and values(cluster[2], KEYS[1000:]) == {None}


def test_a_whole_save_is_not_used_beside_a_node_that_has_served(saving):
    cluster = saving(1)
    saver = cluster[0]
    fill(saver, "old")
    terminate([saver])
    other = cluster.add(join=saver.peer_address)
    cluster.wait_settled()
    fill(other, "new", KEYS[:1000])
    saver.start().wait_for_log("n2 has been running since")
    cluster.wait_settled()
    assert values(saver) == {b"new", None}


def test_a_cluster_of_one_listens_for_a_node_that_tries_it_once_a_second(saving):
    node = saving(1)[0]
    fill(node, "old")
    terminate([node])
    began = time.monotonic()
    assert node.start(join=None).command("GET", KEYS[0]) == b"old"
    assert time.monotonic() - began > 1


def test_a_cluster_full_of_protected_keys_gets_every_copy_back(saving):
    cluster = saving(3, memory="8mb", eviction="none")
    with cluster[0].resp() as client:
        for first in range(0, 12_000, 500):
            client.pipeline([("SET", n, bytes(1000)) for n in range(first, first + 500)])
    count = cluster[0].command("DBSIZE")
    terminate(cluster.nodes)
    start(cluster)
    assert not any("left out" in node.log() for node in cluster)
    cluster[1].kill()
    cluster.wait_settled()
    assert cluster[0].command("DBSIZE") == count < 12_000


def test_an_old_save_on_one_node_makes_all_start_cold(saving, tmp_path):
    cluster = saving(2)
    fill(cluster[0], "old")
    terminate(cluster.nodes)
    shutil.copy(save_of(cluster[0]), tmp_path / "backup")
    start(cluster)
    fill(cluster[0], "new")
    terminate(cluster.nodes)
    shutil.copy(tmp_path / "backup", save_of(cluster[0]))
    start(cluster)
    assert values(cluster[0]) == {None}
    wait_until(lambda: "has the save of another stop" in cluster[0].log() + cluster[1].log(),
               "the reason in a log")


def test_nothing_is_saved_while_a_member_is_silent(saving):
    cluster = saving(3)
    cluster[2].pause()
    cluster.wait_settled()
    refused = shutdown(cluster[0])
    assert refused.returncode == 3 and "Nothing was stopped" in refused.stderr
    forced = shutdown(cluster[0], "--force")
    assert forced.returncode == 3 and forced.stdout.count("has fallen silent") == 2
    assert "n3 is out of reach. If it still runs, stop it" in forced.stdout
    assert "No node said that it saved its keys" in forced.stdout
    assert [node.wait_exit() for node in cluster.nodes[:2]] == [0, 0]
    assert not any(save_of(node).exists() for node in cluster)
    assert "this node has not saved its keys: a member has fallen silent" in cluster[0].log()


def test_shutdown_says_what_one_failed_save_means_for_the_others(saving):
    cluster = saving(2)
    fill(cluster[0], bytes(1000))
    run("prlimit", f"--pid={cluster[1].pid}", "--fsize=1000000", check=True)
    done = shutdown(cluster[0])
    assert done.returncode == 3 and "1 of 2 nodes said that they saved" in done.stdout
    assert "If one failed while it saved, the cluster starts cold" in done.stdout
    assert [node.wait_exit() for node in cluster] == [0, 1]
    start(cluster)
    cluster[0].wait_for_log("starting cold")


def test_shutdown_also_stops_a_cluster_that_saves_nothing(make_cluster):
    cluster = make_cluster(2)
    done = shutdown(cluster[0])
    assert done.returncode == 0 and done.stdout.count("it has no --state-dir") == 2
    assert [node.wait_exit() for node in cluster] == [0, 0]


def flip(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at:][1:]


@pytest.mark.asan
def test_a_bad_file_gives_a_message_and_a_cold_start(saving):
    node = (cluster := saving(1))[0]
    fill(node, "x" * 200)
    terminate([node])
    good = save_of(node).read_bytes()
    for data, message in [
            (flip(good, 200_000), "it is damaged"), (flip(good, -100), "damaged or cut short"),
            (good[:-1], "damaged or cut short"), (b"", "damaged or cut short"),
            (b"REDIS0010" + bytes(100), "it is not a ringcache save"),
            (flip(good, 17), "its format is version 257"), (good, "it is from --cluster")]:
        save_of(node).write_bytes(data)
        seen = len(node.log())
        start(cluster, **({"cluster": "another"} if data is good else {}))
        wait_until(lambda: message in node.log()[seen:], f"the log to say {message!r}")
        assert node.command("DBSIZE") == 0
        assert save_of(node).with_suffix(".save.rejected").read_bytes() == data
        assert not save_of(node).exists()
        node.kill()


def test_a_full_disk_or_a_kill_while_saving_leaves_no_save(saving):
    node = (cluster := saving(1, prefix=["prlimit", "--fsize=1000000"]))[0]
    fill(node, bytes(1000))
    done = shutdown(node)
    assert done.returncode == 3 and "cannot write to --state-dir: File too large" in done.stdout
    assert node.wait_exit() == 1 and not list(save_of(node).parent.iterdir())

    save_of(node).with_suffix(".save.part").write_bytes(b"ringcache save\n\0")
    start(cluster)
    node.wait_for_log("stopped while it wrote")
    assert not list(save_of(node).parent.iterdir())


def test_a_directory_that_cannot_be_used_stops_the_start(saving, tmp_path):
    cluster = saving(1)
    for path, message in [(save_of(cluster[0]).parent, "another node is using it"),
                          (tmp_path / "absent" / "state", "No such file or directory"),
                          (cluster[0].log_path, "Not a directory")]:
        node = cluster.new_node(state_dir=path).start(wait=False)
        assert node.wait_exit() == 1 and f"--state-dir {path}: {message}" in node.log()


def test_with_less_memory_the_hottest_keys_are_loaded(saving):
    node = (cluster := saving(1, memory="64mb"))[0]
    keys = [f"key:{n}" for n in range(40_000)]
    fill_in_batches(node, bytes(1000), keys)
    hot = keys[::20]
    assert values(node, hot) == {bytes(1000)}
    terminate([node])
    start(cluster, memory="8mb")
    node.wait_for_log("which do not fit --memory")
    assert count_present(node, hot) == len(hot) and 6000 < node.command("DBSIZE") < 8400


def test_a_delayed_flush_outlasts_the_restart(saving):
    node = (cluster := saving(1))[0]
    fill(node, "doomed")
    with node.socket(node.memcached_port) as client:
        client.sendall(b"flush_all 3\r\n")
        assert client.recv(100) == b"OK\r\n"
    terminate([node])
    start(cluster)
    assert node.figure("save_restored_keys") == len(KEYS)
    wait_until(lambda: values(node) == {None}, "the flush")


@pytest.mark.asan
@pytest.mark.parametrize("path", SAVES, ids=lambda path: path.name)
def test_the_saves_of_earlier_releases_open_whole(saving, path):
    """Never rewrite these files. A release with a new format adds one."""
    node = (cluster := saving(1, cluster="default"))[0]
    store_every_type(node)
    expected = everything(node)
    node.kill()
    save_of(node).write_bytes(gzip.decompress(path.read_bytes()))
    start(cluster)
    assert everything(node) == expected and len(expected) == 16
