"""Hosts in network namespaces, on a bridge that touches none of the machine's interfaces.

Each namespace is held by a process that dies with the test run, so none is ever left behind.
"""

import contextlib
import ctypes
import os
import subprocess
from pathlib import Path
from typing import Any, Iterator

from harness.process import Process, run
from harness.waiting import wait_until

_LIBC = ctypes.CDLL(None, use_errno=True)


def _enter(descriptor: int) -> None:
    if _LIBC.setns(descriptor, 0) != 0:
        raise OSError(ctypes.get_errno(), "setns failed")


class Namespace:
    """A network and mount namespace, with loopback up. `prefix` runs a command inside."""

    def __init__(self, folder: Path) -> None:
        self.address = "127.0.0.1"
        self._folder = folder
        self._holder = Process(["unshare", "--net", "--mount", "sleep", "infinity"],
                               folder / "namespaces.log")
        self.pid = self._holder.pid
        wait_until(lambda: Path(f"/proc/{self.pid}/comm").read_text() == "sleep\n", "a namespace")
        self.prefix = ["nsenter", f"--target={self.pid}", "--net", "--mount"]
        self.run("ip", "link", "set", "lo", "up")

    @staticmethod
    def permitted() -> bool:
        return run("unshare", "--net", "--mount", "true").returncode == 0

    def run(self, *command: object, **more: Any) -> "subprocess.CompletedProcess[Any]":
        more.setdefault("check", True)
        return run(*self.prefix, *command, **more)

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        """Sockets that this thread opens meanwhile belong to the namespace for good."""
        with open("/proc/thread-self/ns/net") as home, open(f"/proc/{self.pid}/ns/net") as there:
            _enter(there.fileno())
            try:
                yield
            finally:
                _enter(home.fileno())

    def set_address(self, address: str) -> None:
        """Replaces the address of a host that Network.add_host made."""
        self.run("ip", "address", "flush", "dev", "eth0")
        self.run("ip", "address", "add", f"{address}/24", "dev", "eth0")
        self.address = address

    def replace_file(self, path: str, text: str) -> None:
        """Shows other contents at `path`, such as /etc/resolv.conf, inside this namespace only."""
        source = self._folder / f"{self.pid}-{os.path.basename(path)}"
        source.write_text(text)
        self.run("mount", "--bind", source, path)

    def close(self) -> None:
        self._holder.kill()


class Network:
    """Hosts at 10.74.0.2 and up. `switch` is the namespace of the bridge, at 10.74.0.1."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.hosts: list[Namespace] = []
        self.switch = Namespace(folder)
        self.switch.run("ip", "link", "add", "eth0", "up", "type", "bridge")
        self.switch.set_address("10.74.0.1")

    def add_host(self) -> Namespace:
        host = Namespace(self._folder)
        self.hosts.append(host)
        port = f"host{len(self.hosts)}"
        self.switch.run("ip", "link", "add", port, "type", "veth",
                        "peer", "name", "eth0", "netns", host.pid)
        self.switch.run("ip", "link", "set", port, "master", "eth0", "up")
        host.run("ip", "link", "set", "eth0", "up")
        host.set_address(f"10.74.0.{len(self.hosts) + 1}")
        return host

    def close(self) -> None:
        for namespace in [*self.hosts, self.switch]:
            namespace.close()
