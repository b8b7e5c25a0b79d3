"""Ports that no other test run on this machine has, all below the ephemeral range."""

import contextlib
import random
import socket

_FIRST_PORT = 20000
_BLOCKS = 30  # of 400 ports, with 100 leases in each
_OFFSETS = (0, 100, 200, 300)
_RANDOM = random.SystemRandom()  # tests that seed `random` must not all pick the same ports


class PortLease:
    """`count` consecutive ports from `port`, and those 100, 200 and 300 above each.

    The lock is an abstract Unix socket, which the kernel releases however the test run ends.
    `host` is a loopback address that goes with the lease.
    """

    def __init__(self, count: int = 1) -> None:
        self._locks = contextlib.ExitStack()
        for _ in range(1000):
            block, place = _RANDOM.randrange(_BLOCKS), _RANDOM.randrange(101 - count)
            self.port = _FIRST_PORT + 400 * block + place
            self.host = f"127.74.{block}.{place + 1}"
            try:
                for port in range(self.port, self.port + count):
                    self._take(port)
                return
            except OSError:
                self.release()
        raise RuntimeError("no free ports")

    def _take(self, port: int) -> None:
        self._locks.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0ringcache-test-{port}")
        for offset in _OFFSETS:
            for host in (self.host, "127.0.0.1"):
                with socket.socket() as probe:
                    probe.bind((host, port + offset))

    def release(self) -> None:
        self._locks.close()

    def __enter__(self) -> "PortLease":
        return self

    def __exit__(self, *_: object) -> None:
        self.release()
