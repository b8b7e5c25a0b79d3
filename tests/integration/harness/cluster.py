"""A set of nodes that have joined each other, and the checks made on them after each test."""

import re
import signal
import subprocess
import time
import uuid
from pathlib import Path
from typing import Any, Iterator, Optional, Sequence

from harness.node import Node
from harness.paths import SANITIZED
from harness.waiting import DEADLINE_S, wait_until


class Cluster:
    """Nodes named n1, n2 and so on. Keyword arguments go to every Node.

    It has a cluster name of its own, so that a node of another test can never join it.
    """

    open: list["Cluster"] = []

    def __init__(self, folder: Path, **options: Any) -> None:
        self.folder = folder
        self.options: dict[str, Any] = {"cluster": f"test-{uuid.uuid4().hex[:8]}", **options}
        self.nodes: list[Node] = []
        self._reported: set[Node] = set()
        Cluster.open.append(self)

    def __getitem__(self, index: int) -> Node:
        return self.nodes[index]

    def __iter__(self) -> Iterator[Node]:
        return iter(self.nodes)

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def live(self) -> list[Node]:
        return [node for node in self.nodes if node.live]

    def named(self, name: str) -> Node:
        return next(node for node in reversed(self.nodes) if node.name == name)

    def owner(self, key: object) -> Node:
        return self.named(self.live[0].owners(key)[0])

    def key_owned_by(self, node: Node, prefix: str = "key") -> str:
        with self.live[0].resp() as client:
            return next(key for key in (f"{prefix}:{n}" for n in range(100_000))
                        if client.call("RING", "OWNERS", key)[0].decode() == node.name)

    def figures(self, name: str) -> list[int]:
        """One of INFO's figures, from each live node."""
        return [node.figure(name) for node in self.live]

    def new_node(self, name: Optional[str] = None, **options: Any) -> Node:
        """A node that is not started yet. Unless `join` is given, its seeds are the others."""
        node = Node(self.folder, name or f"n{len(self.nodes) + 1}", **{**self.options, **options})
        seeds = ",".join(other.peer_address for other in (self.live or self.nodes)[:3])
        node.options.setdefault("join", seeds or None)
        self.nodes.append(node)
        return node

    def add(self, name: Optional[str] = None, **options: Any) -> Node:
        """Starts one more node, and waits until it listens."""
        return self.new_node(name, **options).start()

    def start(self, size: int) -> "Cluster":
        """Starts `size` more nodes together, each with the first three as seeds, and settles."""
        added = [self.new_node() for _ in range(size)]
        if len(self.nodes) > 1 and "join" not in self.options:
            for node in added:
                node.options["join"] = ",".join(seed.peer_address for seed in self.nodes[:3])
        for node in added:
            node.start(wait=False)
        if added:
            self.wait_settled()
        return self

    def wait_settled(self, nodes: Optional[Sequence[Node]] = None,
                     timeout: float = DEADLINE_S) -> None:
        """Waits until `nodes`, by default the live ones, are settled on one ring of just them."""
        members = list(self.live if nodes is None else nodes)

        def settled() -> bool:
            checksums = set()
            for node in members:
                info = node.settled_info()
                assert info, f"{node} is not settled"
                count = int(info["ring_members"])
                assert count == len(members), f"{node} has {count} members"
                checksums.add(info["ring_checksum"])
            return len(checksums) == 1
        wait_until(settled, f"{len(members)} nodes to settle on one ring", timeout)

    def wait_set_aside(self, sick: Node, reason: str) -> float:
        """Waits until the other live nodes have set it aside, and returns the seconds it took.

        Each of them must show it, and log a cause that matches the pattern `reason`. None of
        them may have been set aside itself.
        """
        start = time.monotonic()
        healthy = [node for node in self.live if node is not sick]
        said = f"{sick.name} at {sick.peer_address} is set aside: "
        wait_until(lambda: all(said in node.log() for node in healthy), f"{sick} to be set aside")
        took = time.monotonic() - start
        for node in healthy:
            assert re.search(f"{re.escape(said)}.*({reason})", node.log())
            wait_until(lambda: node.member_states()[sick.name] == "set_aside", f"{node} to show it")
        self.assert_never_set_aside(healthy)
        return took

    def assert_never_set_aside(self, nodes: Sequence[Node]) -> None:
        for node in nodes:
            assert not re.search("this node .* is set aside", node.log()), f"{node} was set aside"

    def new_faults(self) -> list[str]:
        """Crashes and sanitizer reports that have not been returned before."""
        faults = []
        for node in self.nodes:
            if not node.process or node in self._reported:
                continue
            code = node.process.poll()
            crashed = code is not None and code < 0 and -code not in (
                signal.SIGKILL, signal.SIGTERM, signal.SIGINT)
            if node.process.has_sanitizer_report():
                faults.append(f"{node} has a sanitizer report:\n{node.log()[-8000:]}")
            elif crashed or (node.expected_up and code not in (None, 0)):
                faults.append(f"{node} exited with {code}:\n{node.log()[-4000:]}")
            else:
                continue
            self._reported.add(node)
        return faults

    def _stop_gracefully(self) -> list[str]:
        faults = []
        running = [node for node in self.nodes if node.running]
        for node in running:
            node.resume()
            node.signal(signal.SIGTERM)
        for node in running:
            try:
                node.wait_exit()
            except subprocess.TimeoutExpired:
                faults.append(f"{node} ignored SIGTERM:\n{node.log()[-4000:]}")
        return faults + self.new_faults()

    def close(self) -> None:
        """Ends every node: gracefully under a sanitizer, since leaks are only found at exit."""
        if self not in Cluster.open:
            return
        Cluster.open.remove(self)
        try:
            faults = self.new_faults() + (self._stop_gracefully() if SANITIZED else [])
        finally:
            for node in self.nodes:
                node.close()
        assert not faults, "\n".join(faults)

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
