"""Starts the servers to be measured, all on 127.0.0.1 and on one core."""

import contextlib
import dataclasses
import functools
import shlex
import socket
import time
from pathlib import Path
from typing import Any, Callable, Iterator, Optional, Sequence

from harness import Cluster, Node, PortLease, Process, Resp, wait_until

from drivers.setting import Setting, pinned, scratch

HOST = "127.0.0.1"
SLOTS = 16384
_REDIS = "redis-server --bind {host} --port {port} --save '' --appendonly no"


@dataclasses.dataclass(frozen=True)
class Target:
    """Where load goes, and the processes whose time and memory it costs."""

    ports: list[int]
    pids: list[int]
    protocol: str = "resp"
    owners: Optional[Path] = None  # for cluster-aware load: each slot's place in `ports`

    def cpu_seconds(self) -> float:
        # The clock that clock_getcpuclockid gives for a process, with all its threads.
        return sum(time.clock_gettime(~pid << 3 | 2) for pid in self.pids)

    def memory_bytes(self, field: str = "VmRSS") -> int:
        statuses = (Path(f"/proc/{pid}/status").read_text() for pid in self.pids)
        return sum(int(status.split(f"{field}:")[1].split()[0]) * 1024 for status in statuses)


def call(port: int, *words: object) -> Any:
    with Resp(socket.create_connection((HOST, port), 60)) as client:
        return client.call(*words)


def target_of(nodes: Sequence[Node]) -> Target:
    return Target([node.port for node in nodes], [node.pid for node in nodes])


def cluster_aware(target: Target, folder: Path) -> Target:
    owners = bytearray(SLOTS)
    for first, last, owner, *_ in call(target.ports[0], "CLUSTER", "SLOTS"):
        owners[first:last + 1] = [target.ports.index(owner[1])] * (last + 1 - first)
    (folder / "owners").write_bytes(owners)
    return dataclasses.replace(target, owners=folder / "owners")


@contextlib.contextmanager
def ringcache(size: int, memory_mb: int, **options: Any) -> Iterator[Cluster]:
    options = {"host": HOST, "threads": 1, "memory": f"{memory_mb}mb", "prefix": pinned(0),
               **options}
    with scratch() as folder, Cluster(folder, **options) as cluster:
        yield cluster.start(size)


@contextlib.contextmanager
def one_node(memory_mb: int) -> Iterator[Target]:
    with ringcache(1, memory_mb) as cluster:
        yield target_of(cluster.nodes)


@contextlib.contextmanager
def peer(command: str, config: str = "") -> Iterator[Target]:
    """Runs a command, in which {host}, {port} and {spare_port} are filled in, as in `config`.

    The text of `config` is in a file of that name in its working folder.
    """
    with scratch() as folder, PortLease() as lease:
        def fill(text: str) -> str:
            places = {"host": HOST, "port": lease.port, "spare_port": lease.port + 100}
            for name, value in places.items():
                text = text.replace(f"{{{name}}}", str(value))
            return text

        (folder / "config").write_text(fill(config))
        words = [*pinned(0), *shlex.split(fill(command))]
        with Process(words, folder / "log", cwd=folder) as child:
            def listening() -> bool:
                if child.poll() is not None:
                    raise RuntimeError(f"{command} exited:\n{child.log()}")
                socket.create_connection((HOST, lease.port)).close()
                return True

            wait_until(listening, f"{command} to listen")
            yield Target([lease.port], [child.pid])


def redis(options: str = "") -> contextlib.AbstractContextManager[Target]:
    return peer(f"{_REDIS} {options}")


def rivals(setting: Setting) -> dict[str, Callable[[], contextlib.AbstractContextManager[Target]]]:
    """How to start one node, Redis, and each --peer."""
    return {"ringcache": functools.partial(one_node, setting.roomy_mb), "Redis": redis,
            **{name: functools.partial(peer, command) for name, command in setting.peers.items()}}


@contextlib.contextmanager
def twemproxy(options: str = "") -> Iterator[Target]:
    """The proxy over three Redis."""
    with contextlib.ExitStack() as stack:
        backends = [stack.enter_context(redis(options)) for _ in range(3)]
        servers = "".join(f"    - {HOST}:{backend.ports[0]}:1 s{number}\n"
                          for number, backend in enumerate(backends))
        config = ("pool:\n  listen: {host}:{port}\n  redis: true\n  hash: murmur\n"
                  f"  distribution: ketama\n  servers:\n{servers}")
        proxy = stack.enter_context(peer("/usr/sbin/nutcracker -c config -a {host} -s {spare_port}",
                                         config))
        yield Target(proxy.ports, [pid for each in (proxy, *backends) for pid in each.pids])


@contextlib.contextmanager
def redis_cluster() -> Iterator[Target]:
    """Three primaries, each with a replica, for cluster-aware load."""
    options = "--cluster-enabled yes --cluster-port {spare_port} --repl-diskless-sync-delay 0"
    with contextlib.ExitStack() as stack:
        members = [stack.enter_context(redis(options)) for _ in range(6)]
        ports = [member.ports[0] for member in members]
        for number, port in enumerate(ports[:3]):
            call(port, "CLUSTER", "ADDSLOTSRANGE", SLOTS * number // 3,
                 SLOTS * (number + 1) // 3 - 1)
        for port in ports[1:]:
            call(port, "CLUSTER", "MEET", HOST, ports[0], ports[0] + 100)
        for primary, replica in zip(ports[:3], ports[3:]):
            name = call(primary, "CLUSTER", "MYID")
            wait_until(lambda: name in call(replica, "CLUSTER", "NODES"), "Redis nodes to meet")
            call(replica, "CLUSTER", "REPLICATE", name)
        wait_until(lambda: all(b"state:ok" in call(port, "CLUSTER", "INFO") for port in ports)
                   and all(b"master_link_status:up" in call(port, "INFO") for port in ports[3:]),
                   "Redis Cluster to form")
        target = Target(ports[:3], [member.pids[0] for member in members])
        yield cluster_aware(target, stack.enter_context(scratch()))
