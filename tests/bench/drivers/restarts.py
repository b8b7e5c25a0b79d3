"""Stopping with --state-dir, and starting again."""

import re
import signal
import time
from pathlib import Path
from typing import Iterator

from harness import Cluster, wait_until

from drivers import load, servers
from drivers.setting import Figure, Setting, scratch

MIB = 1 << 20
_PATIENCE_S = 600


def _stop_and_start(cluster: Cluster, keys: int, title: str) -> Iterator[Figure]:
    load.fill(servers.target_of(cluster.nodes), keys)
    running_bytes = max(node.memory_bytes() for node in cluster)
    peak_bytes = 0
    began = time.monotonic()
    for node in cluster:
        node.signal(signal.SIGTERM)
    while any(node.running for node in cluster):
        for node in cluster:
            status = Path(f"/proc/{node.pid}/status").read_text() if node.running else ""
            for size in re.findall(r"VmHWM:\s*(\d+)", status):
                peak_bytes = max(peak_bytes, int(size) * 1024)
        time.sleep(0.005)
    yield Figure(f"{title}: stopping", time.monotonic() - began, "s")
    began = time.monotonic()
    for node in cluster:
        node.start(wait=False)
    cluster.wait_settled(timeout=_PATIENCE_S)
    yield Figure(f"{title}: from the start until ready", time.monotonic() - began, "s")
    if cluster[0].command("DBSIZE") != keys:
        raise RuntimeError(f"keys were lost:\n{cluster[0].log()}")
    loading_ms = max(int(re.findall(r"copies in (\d+) ms", node.log())[-1]) for node in cluster)
    yield Figure(f"{title}: loading", loading_ms / 1000, "s")
    peak_bytes = max(peak_bytes, *(node.memory_bytes("VmHWM") for node in cluster))
    yield Figure(f"{title}: a node's memory before", running_bytes / MIB, "MiB")
    yield Figure(f"{title}: its peak, saving or loading", peak_bytes / MIB, "MiB")


def _ringcache(size: int, keys: int, memory_mb: int) -> Iterator[Figure]:
    with scratch() as folder, servers.ringcache(0, memory_mb) as cluster:
        for number in range(size):
            cluster.add(state_dir=folder / str(number))
        cluster.wait_settled()
        yield from _stop_and_start(cluster, keys, f"{size} x {keys // size:,} keys")


def _redis_loading_s(keys: int) -> float:
    with scratch() as folder:
        options = f"--dir {folder} --logfile {folder}/log"
        with servers.redis(options) as target:
            load.fill(target, keys)
            servers.call(target.ports[0], "SAVE")
        with servers.redis(options):
            found = wait_until(lambda: re.search(r"DB loaded from disk: ([\d.]+)",
                                                 (folder / "log").read_text()),
                               "Redis to load", _PATIENCE_S)
            assert found
            return float(found[1])


def warm(setting: Setting) -> Iterator[Figure]:
    """One node with --keys and with ten times as many, beside Redis; and three with --keys each."""
    for keys in setting.keys, 10 * setting.keys:
        figures = list(_ringcache(1, keys, 256 + keys // 5000))
        yield from figures
        ours = next(figure.value for figure in figures if figure.name.endswith(": loading"))
        theirs = max(_redis_loading_s(keys), 0.001)
        yield Figure(f"1 x {keys:,} keys: Redis's loading", theirs, "s")
        yield Figure(f"1 x {keys:,} keys: loading / Redis's", ours / theirs, "times", at_most=1)
    yield from _ringcache(3, 3 * setting.keys, setting.roomy_mb)
