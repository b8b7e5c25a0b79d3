"""Clients that repeat steps of a test's own, and check their replies themselves."""

import contextlib
import os
import random
import threading
import time
from typing import Any, Callable, Iterator, Sequence

from harness.faults import repeating
from harness.resp import Resp, RespError
from harness.waiting import wait_until

SEED = int(os.environ.get("TEST_SEED", 1))
Command = tuple[object, ...]


def seeded(name: object) -> random.Random:
    """Random numbers of its own for each name. TEST_SEED in the environment chooses others."""
    print(f"{name} has TEST_SEED={SEED}")
    return random.Random(f"{SEED} {name}")


def transaction(client: Resp, commands: Sequence[Command]) -> Any:
    """The reply to EXEC. An error, in any place, is raised."""
    *queued, results = client.pipeline([("MULTI",), *commands, ("EXEC",)])
    for reply in [*queued, results, *(results if isinstance(results, list) else [])]:
        if isinstance(reply, RespError):
            raise reply
    return results


class Busy:
    """Counts the turns of each step. The first failure stops them all."""

    def __init__(self, steps: Sequence[Callable[[], object]]) -> None:
        self._steps = steps
        self._turns = [0] * len(steps)
        self._failed = threading.Event()

    @contextlib.contextmanager
    def running(self) -> Iterator["Busy"]:
        """A step's failure is raised at the end of the block."""
        def counted(number: int) -> Callable[[], None]:
            def step() -> None:
                try:
                    if self._failed.is_set():
                        time.sleep(0.01)
                    else:
                        self._steps[number]()
                        self._turns[number] += 1
                except BaseException:
                    self._failed.set()
                    raise
            return step

        with repeating(*map(counted, range(len(self._steps)))):
            yield self

    def wait_for_turns(self, count: int) -> None:
        """Waits until every step has run that many more times, or one has failed."""
        goals = [turns + count for turns in self._turns]

        def reached() -> bool:
            assert self._failed.is_set() or all(map(int.__ge__, self._turns, goals)), (
                f"turns are {self._turns}, of {goals}")
            return True
        wait_until(reached, "every client to make progress")
