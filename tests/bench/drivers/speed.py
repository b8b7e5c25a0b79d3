"""Throughput, in requests per second of the servers' CPU time."""

import contextlib
import dataclasses
import functools
import json
from typing import Iterator, Mapping

import harness
from harness.release import released_server

from drivers import load, servers
from drivers.servers import Target
from drivers.setting import Figure, Setting, median_of, paired, ratios, scratch

UNIT = "per CPU second"


def _compare(setting: Setting, title: str, targets: Mapping[str, Target], base: str,
             goals: Mapping[str, float], **options: object) -> Iterator[Figure]:
    options = {"keys": setting.keys, "seconds": setting.seconds, **options}
    samples = paired(setting, {name: functools.partial(load.per_cpu_second, target, **options)
                               for name, target in targets.items()})
    for name in targets:
        yield median_of(f"{title}: {name}", samples[name], UNIT)
    for name in targets:
        if name != base:
            yield median_of(f"{title}: {name} / {base}", ratios(samples[name], samples[base]),
                            "times", goals.get(name))


def _fill_and_warm(target: Target, keys: int, **options: object) -> None:
    """The first few reads of a key cost more than the rest, and a run is about the rest."""
    load.fill(target, keys, **options)
    for _ in range(3):
        load.without_misses(load.run(target, keys=keys, in_order=1, get_percent=100, **options))


@contextlib.contextmanager
def _rivals(setting: Setting, keys: int, **options: object) -> Iterator[dict[str, Target]]:
    with contextlib.ExitStack() as stack:
        targets = {name: stack.enter_context(start())
                   for name, start in servers.rivals(setting).items()}
        for target in targets.values():
            _fill_and_warm(target, keys, **options)
        yield targets


def single(setting: Setting) -> Iterator[Figure]:
    """One worker against Redis and any other peers, at depths 32 and 1."""
    with _rivals(setting, setting.keys) as targets:
        for depth, goal in (32, 3.0), (1, 1.1):
            yield from _compare(setting, f"one node, depth {depth}", targets, "Redis",
                                {"ringcache": goal}, depth=depth)


def protocols(setting: Setting) -> Iterator[Figure]:
    """The native and memcached protocols against RESP."""
    with servers.ringcache(1, setting.roomy_mb) as cluster:
        resp = servers.target_of(cluster.nodes)
        _fill_and_warm(resp, setting.keys)
        targets = {"RESP": resp, "native": dataclasses.replace(resp, protocol="native")}
        for name in "multiget", "meta":
            targets[name] = Target([cluster[0].memcached_port], resp.pids, name)
        yield from _compare(setting, "protocols", targets, "RESP", dict.fromkeys(targets, 0.8))


def values(setting: Setting) -> Iterator[Figure]:
    """Values of 10 KB and 1 MB against Redis, with the same total of bytes each."""
    for title, size, depth in ("10 KB", 10_000, 32), ("1 MB", 1_000_000, 1):
        keys = max(10, setting.keys * 500 // size)
        with _rivals(setting, keys, value_bytes=size, depth=depth) as targets:
            yield from _compare(setting, f"{title} values, depth {depth}", targets, "Redis",
                                {"ringcache": 1.0}, keys=keys, value_bytes=size, depth=depth)


def many_keys(setting: Setting) -> Iterator[Figure]:
    """Ten times the keys against the usual number."""
    large = dataclasses.replace(setting, keys=10 * setting.keys)
    with servers.one_node(setting.roomy_mb) as few, servers.one_node(large.roomy_mb) as many:
        trials = {}
        for name, target, keys in ("few", few, setting.keys), ("many", many, large.keys):
            _fill_and_warm(target, keys)
            trials[name] = functools.partial(load.per_cpu_second, target, keys=keys,
                                             seconds=setting.seconds)
        samples = paired(setting, trials)
    yield median_of(f"{large.keys:,} keys", samples["many"], UNIT)
    yield median_of(f"{large.keys:,} keys / {setting.keys:,} keys",
                    ratios(samples["many"], samples["few"]), "times", 0.7)


def cluster(setting: Setting) -> Iterator[Figure]:
    """Three nodes with two copies against twemproxy over three Redis, and Redis Cluster 3+3."""
    with servers.ringcache(3, setting.roomy_mb, redis_cluster_api=True) as nodes:
        ours = servers.target_of(nodes.nodes)
        _fill_and_warm(ours, setting.keys)
        with servers.twemproxy() as proxy:
            _fill_and_warm(proxy, setting.keys)
            for depth, goal in (32, 4.0), (1, 1.2):
                yield from _compare(setting, f"three nodes, depth {depth}",
                                    {"ringcache": ours, "twemproxy": proxy}, "twemproxy",
                                    {"ringcache": goal}, depth=depth)
        with servers.redis_cluster() as theirs, scratch() as folder:
            _fill_and_warm(theirs, setting.keys)
            targets = {"ringcache": servers.cluster_aware(ours, folder), "Redis Cluster": theirs}
            yield from _compare(setting, "cluster-aware, depth 32", targets, "Redis Cluster",
                                {"ringcache": 1.5})


def release(setting: Setting) -> Iterator[Figure]:
    """This build against the latest release, on one node and on three."""
    binaries = {"this build": None, "release": released_server(optimised=True)}
    for size, title in (1, "one node"), (3, "three nodes"):
        with contextlib.ExitStack() as stack:
            targets = {}
            for name, binary in binaries.items():
                started = servers.ringcache(size, setting.roomy_mb, binary=binary)
                targets[name] = servers.target_of(stack.enter_context(started).nodes)
                _fill_and_warm(targets[name], setting.keys)
            for depth, reads in (32, 90), (1, 90), (32, 0):
                yield from _compare(setting, f"{title}, depth {depth}, {reads}% GET", targets,
                                    "release", {"this build": 0.95}, depth=depth, get_percent=reads)


def _drive_workers(setting: Setting, threads: int, load: str) -> float:
    program, loads = ("bench_copies", []) if load == "copies" else ("bench_workers", [load])
    done = harness.run(harness.program(program), threads, setting.keys, *loads,
                       setting.seconds, check=True, timeout=setting.seconds + 300)
    return float(json.loads(done.stdout)["per_second"])


def workers(setting: Setting) -> Iterator[Figure]:
    """Two workers against one, driven inside the process, by the wall clock."""
    for title, keys, goal in (("uniform keys", "0", 1.8), ("Zipf 0.99 keys", "0.99", 1.7),
                              ("the mix", "mix", 1.7), ("applying copies", "copies", 1.7)):
        samples = paired(setting, {name: functools.partial(_drive_workers, setting, threads, keys)
                                   for name, threads in (("one worker", 1), ("two workers", 2))})
        for name, each in samples.items():
            yield median_of(f"{title}: {name}", each, "per second")
        yield median_of(f"{title}: two workers / one",
                        ratios(samples["two workers"], samples["one worker"]), "times", goal)
