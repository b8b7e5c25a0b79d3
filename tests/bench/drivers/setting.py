"""What every measurement is given, and what it gives back."""

import contextlib
import dataclasses
import os
import statistics
import tempfile
from pathlib import Path
from typing import Callable, Iterator, Mapping, Optional


@dataclasses.dataclass(frozen=True)
class Setting:
    keys: int
    seconds: float
    runs: int
    rate: int
    peers: Mapping[str, str]  # command lines, by name
    traces: list[Path]

    @property
    def roomy_mb(self) -> int:
        """Memory in which nothing is evicted."""
        return 256 + self.keys // 1000

    @property
    def tight_mb(self) -> int:
        """Memory for fewer than half the keys."""
        return max(8, 64 * self.keys // 1_000_000)


@dataclasses.dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str
    at_least: Optional[float] = None
    at_most: Optional[float] = None
    samples: list[float] = dataclasses.field(default_factory=list)

    @property
    def missed(self) -> bool:
        return ((self.at_least is not None and self.value < self.at_least)
                or (self.at_most is not None and self.value > self.at_most))

    def __str__(self) -> str:
        line = f"{self.name:<58} {self.value:>12,.{0 if self.value >= 1000 else 3}f} {self.unit}"
        if self.unit == "times" and len(self.samples) > 1:
            line += f" ({min(self.samples):.2f} to {max(self.samples):.2f})"
        if self.at_least is not None:
            line += f" (goal: at least {self.at_least:g})"
        if self.at_most is not None:
            line += f" (goal: at most {self.at_most:.4g})"
        return line + (" MISSED" if self.missed else "")


def median_of(name: str, samples: list[float], unit: str, at_least: Optional[float] = None,
              at_most: Optional[float] = None) -> Figure:
    return Figure(name, statistics.median(samples), unit, at_least, at_most, samples)


def ratios(ours: list[float], theirs: list[float]) -> list[float]:
    return [a / b for a, b in zip(ours, theirs)]


def paired(setting: Setting, trials: Mapping[str, Callable[[], float]]) -> dict[str, list[float]]:
    """Runs the trials in turn, in alternating order, so that drift falls on all alike."""
    samples: dict[str, list[float]] = {name: [] for name in trials}
    for run in range(setting.runs):
        for name in list(trials)[::-1 if run % 2 else 1]:
            samples[name].append(trials[name]())
    return samples


def pinned(place: int) -> list[str]:
    """A prefix that keeps a command on the first core, given 0, or the last, given -1."""
    return ["taskset", "-c", str(sorted(os.sched_getaffinity(0))[place])]


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="ringcache-bench-") as folder:
        yield Path(folder)
