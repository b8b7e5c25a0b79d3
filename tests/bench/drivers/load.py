"""Runs bench_load on a core of its own. Keyword arguments are its options."""

import contextlib
import dataclasses
import json
import signal
from typing import Callable, Iterator

from harness import Process, program

from drivers.servers import Target
from drivers.setting import pinned, scratch

_PATIENCE_S = 900


@dataclasses.dataclass(frozen=True)
class Counts:
    hits: int
    misses: int
    writes: int
    seconds: float
    p50_us: float
    p99_us: float
    p999_us: float
    max_us: float

    @property
    def requests(self) -> int:
        return self.hits + self.misses + self.writes

    @property
    def hit_ratio(self) -> float:
        return self.hits / (self.hits + self.misses)


@contextlib.contextmanager
def _started(target: Target, options: dict[str, object]) -> Iterator[Process]:
    options = {"protocol": target.protocol, "owners": target.owners, **options}
    flags = [f"--port={port}" for port in target.ports]
    flags += [f"--{name.replace('_', '-')}={value}" for name, value in options.items()
              if value is not None]
    with scratch() as folder:
        with Process([*pinned(-1), program("bench_load"), *flags], folder / "log") as child:
            yield child


def _counts(child: Process) -> Counts:
    if child.wait(_PATIENCE_S) != 0:
        raise RuntimeError(f"bench_load failed: {child.log()}")
    return Counts(**json.loads(child.log()))


def run(target: Target, **options: object) -> Counts:
    with _started(target, options) as child:
        return _counts(child)


def run_during(action: Callable[[], object], target: Target, **options: object) -> Counts:
    with _started(target, options) as child:
        action()
        child.signal(signal.SIGTERM)
        return _counts(child)


def fill(target: Target, keys: int, **options: object) -> Counts:
    counts = run(target, keys=keys, in_order=1, get_percent=0, **options)
    if counts.writes != keys:
        raise RuntimeError(f"only {counts.writes} of {keys} keys were written")
    return counts


def without_misses(counts: Counts) -> Counts:
    if counts.misses:
        raise RuntimeError(f"{counts.misses} reads missed keys that had been written")
    return counts


def per_cpu_second(target: Target, **options: object) -> float:
    """Requests for each second of the servers' CPU time, on keys that are all there."""
    before = target.cpu_seconds()
    counts = without_misses(run(target, **options))
    return counts.requests / (target.cpu_seconds() - before)
