"""Ways to make a node's process sick without ending it. lab.py has those of the network."""

import contextlib
import ctypes
import os
import signal
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Callable, Iterator

from harness.node import Node
from harness.paths import BUILD
from harness.process import has_ended

_LIBC = ctypes.CDLL(None, use_errno=True)
_PTRACE_DETACH, _PTRACE_SEIZE, _PTRACE_INTERRUPT = 17, 0x4206, 0x4207
_WALL = 0x40000000
_LONGEST_S = 600


@contextlib.contextmanager
def repeating(*steps: Callable[[], object]) -> Iterator[None]:
    """Calls each step over and over, on a thread of its own, until the block ends."""
    stop, deadline = threading.Event(), time.monotonic() + _LONGEST_S

    def repeat(step: Callable[[], object]) -> None:
        while not stop.is_set():
            assert time.monotonic() < deadline, "the block never ended"
            step()

    with ThreadPoolExecutor(len(steps)) as pool:
        running = [pool.submit(repeat, step) for step in steps]
        try:
            yield
        finally:
            stop.set()
        for each in running:
            each.result()


@contextlib.contextmanager
def stuttering(node: Node, stopped_s: float, in_every_s: float) -> Iterator[None]:
    """Stops and resumes a node in rhythm. It does not count as live meanwhile."""
    def beat() -> None:
        node.signal(signal.SIGSTOP)
        time.sleep(stopped_s)
        node.signal(signal.SIGCONT)
        time.sleep(in_every_s - stopped_s)

    node.paused = True
    with repeating(beat):
        yield
    node.resume()


def _ptrace(request: int, thread: int) -> None:
    if _LIBC.ptrace(request, thread, None, None) != 0:
        raise OSError(ctypes.get_errno(), "ptrace failed")


@contextlib.contextmanager
def thread_stopped(node: Node, name: str) -> Iterator[None]:
    """Stops one thread, such as "worker 1", wherever it is. The node does not count as live."""
    thread = next(int(comm.parent.name) for comm in Path(f"/proc/{node.pid}/task").glob("*/comm")
                  if comm.read_text().strip() == name)
    _ptrace(_PTRACE_SEIZE, thread)
    _ptrace(_PTRACE_INTERRUPT, thread)
    os.waitpid(thread, _WALL)
    node.paused = True
    try:
        yield
    finally:
        if has_ended(node.pid):
            os.waitpid(thread, _WALL)  # until its tracer reaps the thread, the process lingers
        else:
            _ptrace(_PTRACE_DETACH, thread)
        node.paused = False


class Freezer:
    """Freezes a node with its clocks, as a virtual machine is paused. Start the node with `env`."""

    def __init__(self, folder: Path) -> None:
        library = BUILD / "lib/libfrozen_clock.so"
        assert library.exists(), f"{library} is missing: build frozen_clock"
        self._lost_s = 0
        self._file = folder / "lost-seconds"
        self._file.write_bytes(bytes(8))
        self.env = {"LD_PRELOAD": str(library), "FROZEN_CLOCK_FILE": str(self._file)}

    @contextlib.contextmanager
    def frozen(self, node: Node, at_least_s: int) -> Iterator[None]:
        node.pause()
        start = time.monotonic()
        yield
        seconds = max(at_least_s, int(time.monotonic() - start) + 1)
        self._lost_s += seconds
        with open(self._file, "r+b") as file:
            file.write(struct.pack("q", self._lost_s))
        time.sleep(max(0, start + seconds - time.monotonic()))
        node.resume()
