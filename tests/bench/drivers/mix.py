"""An application's mix, on a cache that is far too small for it.

Reads go to ten times --keys with Zipf 0.9. A write follows each miss, and a tenth of the requests
are updates. Every key has a TTL of an hour, and an incompressible value of log-normal size.
"""

import functools
import itertools
import time
from typing import Iterator

from drivers import load, servers
from drivers.setting import Figure, Setting, median_of, paired, ratios


def run(setting: Setting, target: servers.Target, requests: int, seed: int) -> load.Counts:
    return load.run(target, keys=10 * setting.keys, skew=0.9, varied=1, read_through=1,
                    expire_at_ms=int(time.time() + 3600) * 1000, requests=requests, seed=seed)


def _steady_hit_ratio(setting: Setting, target: servers.Target) -> float:
    """After about three times the cache's memory has been written."""
    run(setting, target, 4 * setting.keys, seed=1)
    return run(setting, target, setting.keys, seed=2).hit_ratio


def _protected(nodes: list[int], name: str) -> float:
    infos = (servers.call(port, "INFO").decode() for port in nodes)
    return sum(int(info.split(f"{name}:")[1].split()[0]) for info in infos) / len(nodes) / 100


def misses(setting: Setting) -> Iterator[Figure]:
    """An application's mix on three full nodes, beside twemproxy with no copies; then a kill."""
    lfu = f"--maxmemory {setting.tight_mb}mb --maxmemory-policy allkeys-lfu"
    with servers.twemproxy(lfu) as target:
        theirs = 1 - _steady_hit_ratio(setting, target)
    yield Figure("miss ratio: twemproxy over three Redis, with no copies", theirs, "")
    hottest = setting.keys // 100
    with servers.ringcache(3, setting.tight_mb) as cluster:
        target = servers.target_of(cluster.nodes)
        before = _steady_hit_ratio(setting, target)
        yield Figure("miss ratio: three nodes with two copies", 1 - before, "", at_most=theirs)
        for what in "keys", "hits":
            yield Figure(f"share of {what} that the nodes say have a copy",
                         _protected(target.ports, f"ring_protected_{what}_percent"), "")
        cluster[2].kill()
        cluster.wait_settled()
        target = servers.target_of(cluster.live)
        there = servers.call(target.ports[0], "EXISTS", *(f"key:{n:012}" for n in range(hottest)))
        yield Figure(f"after a kill: share of the {hottest:,} hottest keys", there / hottest, "",
                     at_least=0.98)
        first = run(setting, target, setting.keys // 20, seed=3).hit_ratio
        yield Figure("after a kill: hit ratio / before, at once", first / before, "times",
                     at_least=0.9)
        later = run(setting, target, setting.keys, seed=4).hit_ratio
        yield Figure("after a kill: hit ratio / before, then", later / before, "times",
                     at_least=0.9)


def speed(setting: Setting) -> Iterator[Figure]:
    """The mix at depth 32 on one node and on three, beside one Redis with as much memory as one."""
    seeds = itertools.count(2)

    def per_cpu_second(target: servers.Target) -> float:
        before = target.cpu_seconds()
        counts = run(setting, target, int(setting.seconds * setting.keys / 2), next(seeds))
        return counts.requests / (target.cpu_seconds() - before)

    memory_mb = 4 * setting.tight_mb
    lfu = f"--maxmemory {memory_mb}mb --maxmemory-policy allkeys-lfu"
    with servers.redis(lfu) as theirs, servers.one_node(memory_mb) as one, \
            servers.ringcache(3, memory_mb // 2) as cluster:
        targets = {"Redis": theirs, "one node": one,
                   "three nodes": servers.target_of(cluster.nodes)}
        for target in targets.values():
            run(setting, target, 4 * setting.keys, seed=1)
        samples = paired(setting, {name: functools.partial(per_cpu_second, target)
                                   for name, target in targets.items()})
    for name, each in samples.items():
        yield median_of(f"the mix: {name}", each, "per CPU second")
    for name, goal in ("one node", 4.5), ("three nodes", 1.5):
        yield median_of(f"{name}, the mix: ringcache / Redis",
                        ratios(samples[name], samples["Redis"]), "times", at_least=goal)
