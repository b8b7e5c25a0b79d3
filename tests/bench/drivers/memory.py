"""Resident memory, and how well a full cache chooses what to keep."""

import collections
import lzma
import struct
import time
from pathlib import Path
from typing import Iterable, Iterator

from drivers import load, servers
from drivers.setting import Figure, Setting, scratch

MIB = 1 << 20
CREDITED = ("web07", "web12", "orm-busy", "orm-night")
TRACE_CREDIT = ("The web and orm traces are by headissue GmbH, Jens Wilke, under CC BY 4.0 "
                "(https://creativecommons.org/licenses/by/4.0/), as in ben-manes/caffeine.")
_TRACE_REQUESTS = 1_000_000
_TRACE_MEMORY_MB = 33
_TRACE_VALUE_BYTES = (32_000, 8000)  # of which about 1,000 and 4,000 fit


def per_item(setting: Setting) -> Iterator[Figure]:
    """An empty server, and the whole process's memory over its items, without and with a TTL."""
    for name, start in servers.rivals(setting).items():
        ours = name == "ringcache"
        for title, expire_at_ms in ("no TTL", None), ("TTL", int(time.time() + 3600) * 1000):
            with start() as target:
                if not expire_at_ms:
                    yield Figure(f"empty: {name}", target.memory_bytes() / MIB, "MiB",
                                 at_most=32 if ours else None)
                load.fill(target, setting.keys, expire_at_ms=expire_at_ms)
                yield Figure(f"an item, {title}: {name}", target.memory_bytes() / setting.keys,
                             "bytes", at_most=155 if ours else None)


def shift(setting: Setting) -> Iterator[Figure]:
    """A full cache whose values go from 100 bytes to 9,000 to 700, against one that starts there.

    Each phase reads through new, skewed keys that would take twice the memory.
    """
    memory_mb = 4 * setting.tight_mb
    with servers.one_node(memory_mb) as shifting:
        for phase, size in enumerate((100, 9000, 700)):
            keys = 2 * memory_mb * MIB // (size + 40)
            options = {"keys": keys, "first_key": phase * 10**10, "value_bytes": size, "skew": 0.9,
                       "get_percent": 100, "read_through": 1, "depth": 8}

            def hit_ratio(target: servers.Target) -> float:
                load.run(target, requests=6 * keys, **options)
                return load.run(target, requests=keys, seed=2, **options).hit_ratio

            after = hit_ratio(shifting)
            yield Figure(f"{size}-byte values: hit ratio", after, "")
            if phase:
                with servers.one_node(memory_mb) as fresh:
                    yield Figure(f"{size}-byte values: hit ratio / a fresh node's",
                                 after / hit_ratio(fresh), "times", at_least=0.95)
        yield Figure(f"peak with --memory {memory_mb}mb", shifting.memory_bytes("VmHWM") / MIB,
                     "MiB", at_most=1.1 * memory_mb + 16)


def lru_misses(keys: Iterable[int], capacity: int) -> int:
    held: collections.OrderedDict[int, None] = collections.OrderedDict()
    misses = 0
    for key in keys:
        misses += key not in held
        held[key] = None
        held.move_to_end(key)
        if len(held) > capacity:
            held.popitem(last=False)
    return misses


def _replay(path: Path, data: bytes, value_bytes: int) -> Iterator[Figure]:
    keys = [key for (key,) in struct.iter_unpack(">I", data)]
    with scratch() as folder, servers.one_node(_TRACE_MEMORY_MB) as target:
        (folder / "trace").write_bytes(data)
        counts = load.run(target, trace=folder / "trace", value_bytes=value_bytes,
                          get_percent=100, read_through=1, connections=1, depth=1)
        items = servers.call(target.ports[0], "DBSIZE")
    if counts.hits + counts.misses != len(keys):
        raise RuntimeError(f"the replay of {path} ran out of time")
    exact = lru_misses(keys, items)
    title = f"{path.name} with {items:,} items"
    yield Figure(f"{title}: miss ratio", counts.misses / len(keys), "")
    yield Figure(f"{title}: an exact LRU's", exact / len(keys), "")
    yield Figure(f"{title}: misses / the LRU's", counts.misses / exact, "times", at_most=1)


def traces(setting: Setting) -> Iterator[Figure]:
    """The first million requests of each --trace, against an exact LRU of as many items."""
    for path in setting.traces:
        with (lzma.open(path) if path.suffix == ".xz" else open(path, "rb")) as file:
            data = file.read(4 * _TRACE_REQUESTS)
        for value_bytes in _TRACE_VALUE_BYTES:
            yield from _replay(path, data, value_bytes)
