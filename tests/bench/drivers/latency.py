"""Tail latency at a fixed request rate, counted from when each request was due."""

import contextlib
import time
from typing import Callable, Iterator

from drivers import load, servers
from drivers.load import Counts
from drivers.servers import Target
from drivers.setting import Figure, Setting, median_of, ratios

Scenario = Callable[[Setting, Target], Counts]


def _steady(setting: Setting, target: Target) -> Counts:
    load.fill(target, setting.keys)
    return load.without_misses(
        load.run(target, keys=setting.keys, rate=setting.rate, seconds=setting.seconds))


def _growing(setting: Setting, target: Target) -> Counts:
    return load.fill(target, setting.keys, rate=setting.rate)


def _expiring(setting: Setting, target: Target) -> Counts:
    """All the keys expire in one millisecond, early in a run on a tenth as many others."""
    lasting = setting.keys // 10
    fill_seconds = 10 * load.fill(target, lasting).seconds
    expiry = time.time() + 2 * fill_seconds + 1
    load.fill(target, setting.keys, first_key=lasting, expire_at_ms=int(expiry * 1000))
    lead_seconds = setting.seconds / 5
    if time.time() > expiry - lead_seconds:
        raise RuntimeError("the keys expired before the run could start: is the machine busy?")
    time.sleep(max(0, expiry - lead_seconds - time.time()))
    return load.without_misses(
        load.run(target, keys=lasting, rate=setting.rate, seconds=setting.seconds))


def _evicting(setting: Setting, target: Target) -> Counts:
    """Half of the requests are writes, and most of those displace an item."""
    keys = 30_000 * setting.tight_mb
    load.fill(target, keys // 2)
    return load.run(target, keys=keys, get_percent=50, rate=setting.rate, seconds=setting.seconds)


def _start(setting: Setting, name: str, full: bool) -> contextlib.AbstractContextManager[Target]:
    if name == "ringcache":
        return servers.one_node(setting.tight_mb if full else setting.roomy_mb)
    return servers.redis(f"--maxmemory {setting.tight_mb}mb --maxmemory-policy allkeys-lru"
                         if full else "")


def tails(setting: Setting) -> Iterator[Figure]:
    """p99 and p99.9 against Redis: steady, and while keys are added, expire and are evicted."""
    scenarios: dict[str, Scenario] = {"steady": _steady, "growing": _growing,
                                      "expiring": _expiring, "evicting": _evicting}
    for title, scenario in scenarios.items():
        counts: dict[str, list[Counts]] = {"ringcache": [], "Redis": []}
        for run in range(setting.runs):
            for name in list(counts)[::-1 if run % 2 else 1]:
                with _start(setting, name, scenario is _evicting) as target:
                    counts[name].append(scenario(setting, target))
        for label, field in ("p99", "p99_us"), ("p99.9", "p999_us"):
            samples = {name: [getattr(one, field) for one in each] for name, each in counts.items()}
            for name, values in samples.items():
                yield median_of(f"{title}, {label}: {name}", values, "µs")
            yield median_of(f"{title}, {label}: ringcache / Redis",
                            ratios(samples["ringcache"], samples["Redis"]), "times", at_most=1)
