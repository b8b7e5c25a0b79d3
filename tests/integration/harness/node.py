"""One ringcached process, and the ways in which a test talks to it and mistreats it."""

import contextlib
import http.client
import json
import signal
import socket
import ssl
from pathlib import Path
from typing import Any, Mapping, NamedTuple, Optional, Sequence

from harness.netns import Namespace
from harness.paths import program
from harness.ports import PortLease
from harness.process import Process
from harness.resp import Resp, RespError
from harness.waiting import DEADLINE_S, wait_until


class HttpReply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    text: str


def _flags(options: Mapping[str, object]) -> list[str]:
    return [f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")
            for name, value in options.items() if value is not None and value is not False]


class Node:
    """A node on an address and ports of its own.

    Keyword arguments become flags: max_value="2mb", insecure=True, or None to leave one out.
    `password` goes in through the environment, and the harness then uses it; so it does with a
    password_file. `prefix` is a command to run the server under, such as prlimit. `binary`
    is the server to run, if not the build under test; it may be changed between starts.
    redis_cluster_port=True picks a free port.
    """

    def __init__(self, folder: Path, name: str, *, host: Optional[str] = None,
                 env: Optional[Mapping[str, str]] = None, password: Optional[str] = None,
                 namespace: Optional[Namespace] = None, prefix: Sequence[str] = (),
                 tls_context: Optional[ssl.SSLContext] = None, binary: Optional[Path] = None,
                 **options: Any) -> None:
        self._lease = PortLease()
        self.name = name
        self.host = host or (namespace.address if namespace else self._lease.host)
        self.options: dict[str, Any] = {"name": name, "bind": self.host, "port": self._lease.port,
                                        "threads": 2, **options}
        self._cluster_lease = PortLease() if options.get("redis_cluster_port") is True else None
        if self._cluster_lease:
            self.options["redis_cluster_port"] = self._cluster_lease.port
        self.env = {**(env or {}), **({"RINGCACHE_PASSWORD": password} if password else {})}
        if options.get("password_file") and Path(options["password_file"]).is_file():
            password = Path(options["password_file"]).read_text("utf-8-sig").strip()
        self.password = password or self.env.get("RINGCACHE_PASSWORD")
        self.namespace = namespace
        self.prefix = list(prefix)
        self.binary = binary
        self.tls_context = tls_context
        if options.get("tls_cert") and not tls_context:
            self.tls_context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            self.tls_context.check_hostname = False
            self.tls_context.verify_mode = ssl.CERT_NONE
        self.log_path = folder / f"{self._lease.port}.log"
        self.process: Optional[Process] = None
        self.expected_up = False
        self.paused = False

    def __repr__(self) -> str:
        return f"<node {self.name} at {self.address}>"

    def _port(self, option: str, offset: int) -> int:
        given = self.options.get(option)
        return int(given) if given is not None else int(self.options["port"] or 7400) + offset

    def _with_host(self, port: int) -> str:
        return f"[{self.host}]:{port}" if ":" in self.host else f"{self.host}:{port}"

    @property
    def port(self) -> int:
        return self._port("port", 0)

    @property
    def peer_port(self) -> int:
        return self._port("peer_port", 100)

    @property
    def memcached_port(self) -> int:
        return self._port("memcached_port", 200)

    @property
    def http_port(self) -> int:
        return self._port("http_port", 300)

    @property
    def redis_cluster_port(self) -> int:
        return int(self.options["redis_cluster_port"])

    @property
    def address(self) -> str:
        return self._with_host(self.port)

    @property
    def peer_address(self) -> str:
        return self._with_host(self.peer_port)

    @property
    def memcached_address(self) -> str:
        return self._with_host(self.memcached_port)

    @property
    def http_address(self) -> str:
        return self._with_host(self.http_port)

    @property
    def pid(self) -> int:
        assert self.process
        return self.process.pid

    @property
    def running(self) -> bool:
        return self.process is not None and self.process.poll() is None

    @property
    def live(self) -> bool:
        """Whether it was started, and the test has not killed, stopped or paused it."""
        return self.expected_up and not self.paused

    def log(self) -> str:
        """Everything that it has logged, across restarts."""
        return self.process.log() if self.process else ""

    def wait_for_log(self, text: str) -> None:
        wait_until(lambda: text in self.log(), f"{self} to log {text!r}")

    def start(self, wait: bool = True, **options: Any) -> "Node":
        """Starts it, with any changed options. `wait` is until it listens, not until it settles."""
        assert not self.running
        self.options.update(options)
        inside = self.namespace.prefix if self.namespace else []
        self.process = Process([*inside, *self.prefix, self.binary or program("ringcached"),
                                *_flags(self.options)], self.log_path, self.env)
        self.expected_up, self.paused = True, False
        if wait:
            self.wait_listening()
        return self

    def wait_listening(self) -> None:
        def listening() -> bool:
            self.require_running()
            self.socket().close()
            if self.http_port:  # it opens after the clients' ports
                self.socket(self.http_port).close()
            return True
        wait_until(listening, f"{self} to listen")

    def wait_ready(self) -> None:
        wait_until(lambda: self.http("/readyz").status == 200, f"{self} to be ready")

    def require_running(self) -> None:
        if not self.running:
            self.expected_up = False
            raise RuntimeError(f"{self} is not running:\n{self.log()[-4000:]}")

    def signal(self, number: int) -> None:
        assert self.process
        if number in (signal.SIGKILL, signal.SIGTERM, signal.SIGINT):
            self.expected_up = False
        self.process.signal(number)

    def wait_exit(self, timeout: float = DEADLINE_S) -> int:
        """Waits for an exit that the test expects, and returns its code."""
        assert self.process
        self.expected_up = False
        return self.process.wait(timeout)

    def kill(self) -> None:
        self.signal(signal.SIGKILL)
        self.wait_exit()

    def stop(self) -> int:
        """Sends SIGTERM, and returns the exit code."""
        self.signal(signal.SIGTERM)
        self.resume()
        return self.wait_exit()

    def restart(self, graceful: bool = False, **options: Any) -> "Node":
        if graceful:
            assert self.stop() == 0
        else:
            self.kill()
        return self.start(**options)

    def pause(self) -> None:
        self.signal(signal.SIGSTOP)
        self.paused = True
        tasks = Path(f"/proc/{self.pid}/task")
        wait_until(lambda: all(") T " in stat.read_text() for stat in tasks.glob("*/stat")),
                   f"{self} to stop")

    def resume(self) -> None:
        self.signal(signal.SIGCONT)
        self.paused = False

    def close(self) -> None:
        if self.process:
            self.kill()
        self._lease.release()
        if self._cluster_lease:
            self._cluster_lease.release()

    def resp(self, timeout: float = DEADLINE_S, port: Optional[int] = None) -> Resp:
        """A connection that has been through TLS and AUTH, if the node needs them."""
        connection = self.socket(port, timeout)
        client = Resp(self.tls_context.wrap_socket(connection) if self.tls_context else connection)
        if self.password:
            client.call("AUTH", self.password)
        return client

    def command(self, *words: object) -> Any:
        with self.resp() as client:
            return client.call(*words)

    def pipeline(self, commands: list[tuple[object, ...]]) -> list[Any]:
        with self.resp() as client:
            return client.pipeline(commands)

    def info(self) -> dict[str, str]:
        lines = self.command("INFO").decode().splitlines()
        return dict(line.split(":", 1) for line in lines if ":" in line and line[0] != "#")

    def figure(self, name: str) -> int:
        return int(self.info()[name])

    def settled_info(self) -> Optional[dict[str, str]]:
        """INFO, if the node answers and is settled."""
        self.require_running()
        try:
            info = self.info()
        except RespError:
            return None
        return info if info["ring_settled"] == "1" else None

    def owners(self, key: object) -> list[str]:
        return [name.decode() for name in self.command("RING", "OWNERS", key)]

    def http(self, path: str, method: str = "GET", body: Optional[bytes] = None,
             headers: Optional[Mapping[str, str]] = None, timeout: float = DEADLINE_S) -> HttpReply:
        """One request, with the node's password unless `headers` is given."""
        if headers is None:
            headers = {"Authorization": f"Bearer {self.password}"} if self.password else {}
        with contextlib.closing(http.client.HTTPConnection(self.host, self.http_port)) as client:
            client.sock = self.socket(self.http_port, timeout)
            if self.options.get("http_tls") and self.tls_context:
                client.sock = self.tls_context.wrap_socket(client.sock)
            client.request(method, path, body, headers)
            reply = client.getresponse()
            return HttpReply(reply.status, reply.headers, reply.read().decode())

    def member_states(self) -> dict[str, str]:
        """What this node makes of each member, by name: "alive", "set_aside" and so on."""
        members = json.loads(self.http("/api/status").text)["members"]
        return {member["name"]: member["state"] for member in members}

    def memory_bytes(self, field: str = "VmRSS") -> int:
        """A size from /proc/PID/status: by default, the resident memory."""
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.split(f"{field}:")[1].split()[0]) * 1024

    def socket(self, port: Optional[int] = None, timeout: float = DEADLINE_S) -> socket.socket:
        """A plain TCP connection, to --port unless another is given."""
        with self.namespace.entered() if self.namespace else contextlib.nullcontext():
            connection = socket.create_connection((self.host, port or self.port), timeout)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return connection
