"""The latest release and this build in one cluster, under checked load through both."""

from pathlib import Path

import pytest
from harness import program, release, run
from harness.checked_load import CheckedLoad

# A busy machine must not turn a slow request into an error.
PATIENT = {"request_timeout": "30s"}
SECURED = {"env": {"RINGCACHE_CLUSTER_KEY": "k" * 32}, "password": "sesame", "quorum": 2}


@pytest.fixture(scope="module")
def old():
    return release.released_server()


@pytest.fixture(scope="module")
def new():
    return Path(program("ringcached"))


def binaries(nodes):
    return [Path(f"/proc/{node.pid}/exe").resolve() for node in nodes]


def restart_as(binary, node, load):
    """One step of the rolling upgrade in docs/operating.md. It waits for that node alone."""
    with load.without(node):
        assert node.stop() == 0
        node.binary = binary
        node.start().wait_ready()
    assert binaries([node]) == [binary]
    assert node.figure("ring_keys_received") > 0


def test_the_released_commit_has_the_released_version(old):
    assert run(old, "--version", check=True).stdout == f"ringcached {release.VERSION}\n"


def test_a_clone_without_the_commit_is_told_how_to_fetch_it():
    with pytest.raises(RuntimeError, match=f"git fetch origin {'1' * 40}"):
        release.released_server("1" * 40)


@pytest.mark.parametrize("options", [{}, SECURED, {"copies": 1}],
                         ids=["defaults", "secrets-and-quorum", "one-copy"])
def test_a_cluster_is_upgraded_node_by_node_and_rolled_back(make_cluster, old, new, options):
    cluster = make_cluster(3, binary=old, **PATIENT, **options)
    assert binaries(cluster) == [old] * 3
    with CheckedLoad(cluster) as load:
        for binary in new, old:
            for node in cluster:
                restart_as(binary, node, load)
            cluster.wait_settled()
            load.wait_for_traffic(1000)
    assert load.totals["errors"] == 0
    assert not any("is dead" in node.log() for node in cluster)


def test_a_mixed_cluster_survives_the_kill_of_an_old_node_and_of_a_new_one(make_cluster, old, new):
    cluster = make_cluster(2, binary=old, **PATIENT)
    for _ in range(2):
        cluster.add(binary=new)
    cluster.wait_settled()
    assert binaries(cluster) == [old, old, new, new]
    with CheckedLoad(cluster) as load:
        for victim in cluster[0], cluster[2]:
            promoted = {node: node.figure("ring_slots_promoted") for node in cluster.live}
            with load.failing(victim, excuse="mixed cluster"):
                victim.kill()
                cluster.wait_settled()
            # So each version has taken slots over from the other.
            assert all(node.figure("ring_slots_promoted") > promoted[node] for node in cluster.live)
