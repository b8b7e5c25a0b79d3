"""Load through every node of a cluster, in which every reply is checked.

    with CheckedLoad(cluster.live) as load:
        with load.without(node):    # a planned stop: no error is allowed
            node.restart(graceful=True)
        with load.failing(other):   # a fault: errors are allowed only through that node
            other.kill()
            cluster.wait_settled()

A stale value, a lost write, a wrong count or an unexpected error fails the test. Nothing may be
lost, so it does not suit eviction, or a partition whose sides both serve. records.py has the keys.
"""

import collections
import contextlib
import dataclasses
import math
import re
import threading
import time
import uuid
from concurrent.futures import Future, ThreadPoolExecutor
from random import Random
from typing import Any, Callable, Iterable, Iterator, Literal, Optional, Sequence

from harness.memcached_wire import Wire
from harness.node import Node
from harness.records import KINDS, Expiring, Record
from harness.resp import Resp, RespError
from harness.waiting import DEADLINE_S, wait_until

_BATCH = 30
_LONGEST_RUN_S = 600
_UNKNOWN_OUTCOME = "outcome unknown"
_SET_ASIDE = "this node is set aside"

# The only cases in which a write through a healthy node may have an unknown outcome.
Excuse = Literal["partition", "mixed cluster", "loss of every copy"]


@dataclasses.dataclass
class _FaultWindow:
    nodes: Sequence[Node]
    errors: Optional[str]
    excuse: Optional[Excuse]
    end: float = math.inf

    def allows(self, node: Node, kind: str, error: str) -> bool:
        if _UNKNOWN_OUTCOME in error:
            return kind == "writes" and (node in self.nodes or self.excuse is not None)
        if _SET_ASIDE in error and node in self.nodes:
            return True
        return bool(self.errors and re.search(self.errors, error))


def _error_in(reply: Any) -> Optional[str]:
    if isinstance(reply, list):
        return next(filter(None, map(_error_in, reply)), None)
    if isinstance(reply, bytes) and reply.startswith(b"SERVER_ERROR"):
        return reply.decode()
    return str(reply) if isinstance(reply, RespError) else None


class _Connection:
    """To one run of a node, in both protocols."""

    def __init__(self, node: Node, timeout: float) -> None:
        with contextlib.ExitStack() as stack:
            self._resp: Resp = stack.enter_context(node.resp(timeout))
            self._memcached = stack.enter_context(Wire.logged_in(node, timeout))
            self.close = stack.pop_all().close

    def exchange(self, requests: Sequence[tuple[Record, list[Any]]]) -> list[list[Any]]:
        """Pipelines each record's commands, and returns each record's replies."""
        for record, commands in requests:
            if record.memcached:
                self._memcached.send(b"".join(command + b"mn\r\n" for command in commands))
            else:
                self._resp.socket.sendall(b"".join(Resp.encode(*words) for words in commands))
        return [[self._memcached.until_noop() if record.memcached else self._resp.read()
                 for _ in commands] for record, commands in requests]


class CheckedLoad:
    """Runs from `with` to the end of the block, where it reads every key through every node.

    `totals` counts "reads", "writes" and allowed "errors", and `longest_wait_s` is the longest
    that a batch took. Its methods are for the test's thread.
    """

    def __init__(self, nodes: Iterable[Node], clients: int = 3, keys: int = 900,
                 timeout: float = DEADLINE_S) -> None:
        self.totals: collections.Counter[str] = collections.Counter()
        self.longest_wait_s = 0.0
        self.timeout = timeout
        self._nodes = list(nodes)
        self._lock = threading.Lock()
        self._in_flight: collections.Counter[Node] = collections.Counter()
        self._served: collections.Counter[tuple[Node, str]] = collections.Counter()
        self._windows: list[_FaultWindow] = []
        self._stop = threading.Event()
        prefix = f"load:{uuid.uuid4().hex[:6]}"
        self._clients = [_Client(self, f"{prefix}:{n}", n, keys // clients) for n in range(clients)]
        self._pool = ThreadPoolExecutor(clients)
        self._running: list[Future[None]] = []

    def __enter__(self) -> "CheckedLoad":
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(self._close)
            for client in self._clients:
                client.fill()
            self._running = [self._pool.submit(client.run, self._stop) for client in self._clients]
            self.wait_for_traffic()
            on_failure.pop_all()
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            if not failure:
                self.wait_for_traffic()
            self._stop.set()
            for running in self._running:
                running.result()
            if not failure:
                self._read_everything()
        finally:
            self._close()

    def add(self, node: Node) -> None:
        """Sends through this node too, and waits until it has served."""
        with self._lock:
            self._nodes.append(node)
        self.wait_for_traffic()

    def remove(self, node: Node) -> None:
        """Stops sending through a node, and waits for its requests, as a load balancer would."""
        with self._lock:
            self._nodes.remove(node)
        self._wait(lambda: not self._in_flight[node], f"the requests to {node} to end")

    @contextlib.contextmanager
    def without(self, node: Node) -> Iterator[None]:
        self.remove(node)
        yield
        self.add(node)

    @contextlib.contextmanager
    def failing(self, *nodes: Node, errors: Optional[str] = None,
                excuse: Optional[Excuse] = None) -> Iterator[None]:
        """A fault's window, which should last until the cluster has settled.

        In it, `nodes` may break connections, time out, say that they are set aside, or leave a
        write's outcome unknown. The other nodes may do the last only with an `excuse`. Any request
        may get another error that matches the pattern `errors`. Those of `nodes` that are down at
        its end are removed from the load.
        """
        window = _FaultWindow(nodes, errors, excuse)
        self._windows.append(window)
        yield
        for node in nodes:
            if node in self._nodes and not node.live:
                self.remove(node)
        window.end = time.time()
        self.wait_for_traffic()

    def wait_for_traffic(self, operations: int = 100) -> None:
        """Waits until each node has served that many more checked reads, and as many writes."""
        goals = {(node, kind): self._served[node, kind] + operations
                 for node in self._nodes for kind in ("reads", "writes")}
        assert goals, "the load has no node"
        self._wait(lambda: all(self._served[each] >= goal for each, goal in goals.items()),
                   "load through every node")

    def _wait(self, condition: Callable[[], bool], what: str) -> None:
        wait_until(lambda: condition() or any(each.done() for each in self._running), what)
        for running in self._running:
            if running.done():
                running.result()

    def _read_everything(self) -> None:
        expiry = max(record.expires for client in self._clients for record in client.records
                     if isinstance(record, Expiring))
        time.sleep(max(0, expiry + Expiring.SLACK_S - time.time()))
        for client in self._clients:
            for node in self._nodes:
                client.read(client.records, node)

    def _close(self) -> None:
        self._stop.set()
        self._pool.shutdown()
        for client in self._clients:
            client.close()

    # The rest is for the clients' threads.

    @contextlib.contextmanager
    def some_node(self, chance: Random) -> Iterator[Node]:
        with self._lock:
            node = chance.choice([node for node in self._nodes if node.live] or self._nodes)
            self._in_flight[node] += 1
        try:
            yield node
        finally:
            with self._lock:
                self._in_flight[node] -= 1

    def windows_since(self, start: float) -> list[_FaultWindow]:
        return [window for window in self._windows if window.end >= start]

    def allows(self, node: Node, kind: str, error: str, start: float) -> bool:
        return any(window.allows(node, kind, error) for window in self.windows_since(start))

    def note_wait(self, seconds: float) -> None:
        with self._lock:
            self.longest_wait_s = max(self.longest_wait_s, seconds)

    def count(self, node: Node, kind: str) -> None:
        with self._lock:
            self._served[node, kind] += 1
            self.totals[kind] += 1


class _Client:
    """One thread's records. It picks a node for each batch, so writes are read through others."""

    def __init__(self, load: CheckedLoad, name: str, seed: int, keys: int) -> None:
        self._load, self._name, self._chance = load, name, Random(seed)
        self._connections: dict[tuple[Node, int], _Connection] = {}
        self.records: list[Record] = []
        for number in range(keys):
            self._add_record(KINDS[number % len(KINDS)])

    def _add_record(self, kind: type[Record]) -> None:
        self.records.append(kind(f"{self._name}:{kind.__name__}:{len(self.records)}", self._chance))

    def fill(self) -> None:
        with self._load.some_node(self._chance) as node:
            self.write(self.records, node)

    def run(self, stop: threading.Event) -> None:
        deadline = time.monotonic() + _LONGEST_RUN_S
        while not stop.wait(0.002):
            assert time.monotonic() < deadline, "the load was never stopped"
            batch = self._chance.sample(self.records, min(_BATCH, len(self.records)))
            # The first read keeps the write from covering up a loss.
            for step in self.read, self.write, self.read:
                with self._load.some_node(self._chance) as node:
                    step(batch, node)

    def read(self, records: Sequence[Record], node: Node) -> None:
        start = time.time()
        answers = self._exchange(node, [(record, record.reads()) for record in records], "reads")
        end = time.time()
        for record, replies in zip(records, answers, strict=True):
            if replies is not None:
                possible = record.possible(start, end)
                # Reply by reply, since a write of unknown outcome may land between two reads.
                assert all(reply in choices for reply, choices in zip(replies, zip(*possible))), (
                    f"{record.key} read {replies!r:.200} through {node}, not {possible!r:.400}")

    def write(self, records: Sequence[Record], node: Node) -> None:
        writes = [(record, write) for record in records
                  if not record.unknown_state and (write := record.write())]
        answers = self._exchange(node, [(record, w.commands) for record, w in writes], "writes")
        for (record, write), replies in zip(writes, answers, strict=True):
            record.writes += 1
            if replies is None:
                record.unknown_state = write.state
                self._add_record(type(record))
            else:
                assert replies == write.replies, (
                    f"{record.key} answered a write through {node} with {replies}, "
                    f"not {write.replies}")
                record.state = write.state

    def _exchange(self, node: Node, requests: Sequence[tuple[Record, list[Any]]],
                  kind: str) -> list[Optional[list[Any]]]:
        """Each request's replies, or None if it failed in a way that a fault's window allows."""
        start, process = time.time(), (node, node.pid)
        answers: list[Optional[list[Any]]] = [None] * len(requests)
        try:
            if process not in self._connections:
                self._connections[process] = _Connection(node, self._load.timeout)
            answers[:] = self._connections[process].exchange(requests)
        except OSError as broken:
            assert any(node in window.nodes for window in self._load.windows_since(start)), (
                f"an unexpected error on the connection to {node}: {broken!r}")
            if process in self._connections:
                self._connections.pop(process).close()
        self._load.note_wait(time.time() - start)
        for index, (record, _) in enumerate(requests):
            if error := _error_in(answers[index]):
                assert self._load.allows(node, kind, error, start), (
                    f"an unexpected error for {record.key} through {node}: {error}")
                answers[index] = None
            self._load.count(node, "errors" if answers[index] is None else kind)
        return answers

    def close(self) -> None:
        for connection in self._connections.values():
            connection.close()
