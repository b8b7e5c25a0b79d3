"""Debian's redis-server and memcached as sources of an import, and ringctl's side of one."""

import contextlib
import json
import select
import socket
import threading
from pathlib import Path
from typing import Any, Callable, Iterator, Mapping, Optional

from harness.node import Node
from harness.paths import program
from harness.ports import PortLease
from harness.process import Process, run
from harness.resp import Resp
from harness.waiting import DEADLINE_S, wait_until


class OldServer:
    """A server on a port of its own. Its words may name {port}, and {second_port} for TLS."""

    def __init__(self, folder: Path, scheme: str, *words: object) -> None:
        self._lease = PortLease()
        self.port, self.second_port = self._lease.port, self._lease.port + 100
        self.url = f"{scheme}://127.0.0.1:{self.port}"
        home = folder / str(self.port)
        home.mkdir()
        command = [str(word).format(port=self.port, second_port=self.second_port) for word in words]
        self.process = Process(command, home / "log", cwd=home)
        wait_until(self.socket, f"{words[0]} to listen").close()

    def socket(self) -> socket.socket:
        return socket.create_connection(("127.0.0.1", self.port), DEADLINE_S)

    def resp(self) -> Resp:
        return Resp(self.socket())

    def command(self, *words: object) -> Any:
        with self.resp() as client:
            return client.call(*words)

    def close(self) -> None:
        self.process.kill()
        self._lease.release()


class OldServers(contextlib.ExitStack):
    """Starts servers, and ends them all when it is closed."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder

    def _start(self, scheme: str, *words: object) -> OldServer:
        return self.enter_context(contextlib.closing(OldServer(self._folder, scheme, *words)))

    def redis(self, *options: object) -> OldServer:
        return self._start("redis", "redis-server", "--bind", "127.0.0.1", "--port", "{port}",
                           "--save", "", *options)

    def memcached(self, *options: object) -> OldServer:
        # Staying the same user keeps the parent-death signal.
        return self._start("memcached", "memcached", "-u", "root", "-l", "127.0.0.1",
                           "-p", "{port}", "-t", 2, *options)


class Relay:
    """Stands before a Redis, and runs a test's step at an exact point of an import.

    `step` is called with 1, 2 and so on, just before each request that has `word` is passed on.
    """

    def __init__(self, server: OldServer, word: bytes, step: Callable[[int], object]) -> None:
        self._server, self._word, self._step = server, word, step
        self._steps = 0
        self._failure: Optional[BaseException] = None
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"redis://127.0.0.1:{self._listener.getsockname()[1]}"
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _serve(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                with self._listener.accept()[0] as client, self._server.socket() as server:
                    with contextlib.suppress(ConnectionError):
                        self._pass_on(client, server)

    def _pass_on(self, client: socket.socket, server: socket.socket) -> None:
        for each in (client, server):
            each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while True:
            ready = select.select([client, server], [], [])[0][0]
            if not (data := ready.recv(1 << 20)):
                return
            if ready is client and self._word in data:
                self._steps += 1
                try:
                    self._step(self._steps)
                except Exception as failure:
                    self._failure = failure
            (server if ready is client else client).sendall(data)

    def __enter__(self) -> "Relay":
        return self

    def __exit__(self, *_: object) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)
        self._thread.join(DEADLINE_S)
        self._listener.close()
        if self._failure:
            raise self._failure


def import_command(node: Node, *words: object) -> list[object]:
    return [program("ringctl"), "--server", node.address, "--timeout=50s", "import", *words]


def events_in(text: str) -> list[dict[str, Any]]:
    return [json.loads(line) for line in text.splitlines(keepends=True)
            if line[0] == "{" and line[-1] == "\n"]


def run_import(node: Node, *words: object,
               env: Optional[Mapping[str, str]] = None) -> dict[str, Any]:
    """The fields of all its events, the later over the earlier, and its exit code as "code"."""
    done = run(*import_command(node, "--json", *words), env=env)
    fields = {name: value for event in events_in(done.stdout) for name, value in event.items()}
    return {**fields, "code": done.returncode, "output": done.stdout + done.stderr}


def in_batches(client: Resp, commands: list[tuple[object, ...]]) -> Iterator[Any]:
    for start in range(0, len(commands), 2000):
        yield from client.pipeline(commands[start:start + 2000])


def contents(client: Resp, database: int = 0) -> dict[bytes, tuple[bytes, object]]:
    """Each key's type and value, in a form that is the same for Redis and ringcache."""
    reads = {b"string": ("GET",), b"hash": ("HGETALL",), b"set": ("SMEMBERS",),
             b"zset": ("ZRANGE", 0, -1, "WITHSCORES"), b"list": ("LRANGE", 0, -1)}
    client.call("SELECT", database)
    keys = client.call("KEYS", "*")
    types = list(in_batches(client, [("TYPE", key) for key in keys]))
    values = in_batches(client, [(reads[kind][0], key, *reads[kind][1:])
                                 for key, kind in zip(keys, types)])
    found = {}
    for key, kind, value in zip(keys, types, values):
        if kind == b"hash":
            value = dict(zip(value[::2], value[1::2]))
        elif kind == b"zset":
            value = list(zip(value[::2], map(float, value[1::2])))
        found[key] = kind, set(value) if kind == b"set" else value
    return found
