"""What clients see while nodes come and go."""

import time
from typing import Callable, Iterator

from harness import Cluster

from drivers import load, servers
from drivers.setting import Figure, Setting

_SETTLE_S = 500


def _under_load(setting: Setting, title: str, cluster: Cluster,
                change: Callable[[], object]) -> Iterator[Figure]:
    seconds = 0.0

    def timed_change() -> None:
        nonlocal seconds
        time.sleep(0.2)  # for the load to start
        started = time.monotonic()
        change()
        cluster.wait_settled(timeout=_SETTLE_S)
        seconds = time.monotonic() - started

    counts = load.run_during(timed_change, servers.target_of(cluster.nodes[:3]),
                             keys=3 * setting.keys, rate=setting.rate // 5)
    yield Figure(f"{title}: time", seconds, "s")
    yield Figure(f"{title}: clients' p99", counts.p99_us, "µs")
    yield Figure(f"{title}: clients' p99.9", counts.p999_us, "µs")
    yield Figure(f"{title}: misses", counts.misses, "", at_most=0)


def rebalance(setting: Setting) -> Iterator[Figure]:
    """A fourth node joins three that own --keys each, and leaves, under a fifth of --rate."""
    with servers.ringcache(3, setting.roomy_mb) as cluster:
        load.fill(servers.target_of(cluster.nodes), 3 * setting.keys)
        yield from _under_load(setting, "no change", cluster, lambda: time.sleep(setting.seconds))
        yield from _under_load(setting, "join", cluster, cluster.add)
        yield from _under_load(setting, "leave", cluster, lambda: cluster[3].stop())


def failover(setting: Setting) -> Iterator[Figure]:
    """The hot keys' hit ratio before and after a kill, in three full nodes that keep evicting."""
    capacity = 3 * setting.tight_mb * (1 << 20) // 145
    hot = capacity // 20
    with servers.ringcache(3, setting.tight_mb) as cluster:
        target = servers.target_of(cluster.nodes)
        for turn in range(40):
            load.run(target, keys=hot, requests=3 * hot, get_percent=100, read_through=1, seed=turn)
            load.fill(target, hot, first_key=hot * (turn + 1))
        held = servers.call(target.ports[0], "DBSIZE")
        if held > 20 * hot:
            raise RuntimeError("the nodes are not evicting")
        before = load.run(target, keys=hot, in_order=1, get_percent=100).hit_ratio
        cluster[2].kill()
        cluster.wait_settled(timeout=_SETTLE_S)
        after = load.run(servers.target_of(cluster.live), keys=hot, in_order=1,
                         get_percent=100).hit_ratio
    yield Figure("hot keys' hit ratio before a kill", before, "")
    yield Figure("hot keys' hit ratio after the kill and the repair", after, "")
    yield Figure("hot keys' hit ratio: after / before", after / before, "times", at_least=0.95)
