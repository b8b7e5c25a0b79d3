"""Connections that wait for messages and invalidations."""

import contextlib
from typing import Any, Iterator

from harness.node import Node
from harness.resp_wire import Reply, Wire, encode


def plain(reply: Reply) -> Any:
    """Without its types, but for a push, which becomes a tuple."""
    kind, contents = reply
    if isinstance(contents, list):
        return (tuple if kind == ">" else list)(plain(each) for each in contents)
    return None if kind == "_" else contents


class Listener(Wire):
    """A RESP3 connection that sets its pushes aside."""

    def __init__(self, node: Node) -> None:
        super().__init__(node.socket())
        self._pushes: list[Any] = []
        self.ask("HELLO", 3)

    def ask(self, *words: object) -> Any:
        self.socket.sendall(encode(*words))
        while (reply := self.read())[0] == ">":
            self._pushes.append(plain(reply))
        assert reply[0] != "-", reply
        return plain(reply)

    def subscribe(self, command: str, *names: str) -> "Listener":
        self.socket.sendall(encode(command, *names))
        for name in names:
            assert self.next()[:2] == (command.lower().encode(), name.encode())
        return self

    def next(self) -> Any:
        """Waits for a push."""
        return self._pushes.pop(0) if self._pushes else plain(self.read())

    def pushed(self) -> list[Any]:
        """Takes those that have come so far."""
        self.ask("PING")
        pushes, self._pushes = self._pushes, []
        return pushes


@contextlib.contextmanager
def listeners(*nodes: Node) -> Iterator[list[Listener]]:
    with contextlib.ExitStack() as stack:
        made = [Listener(node) for node in nodes]
        for listener in made:
            stack.enter_context(listener)
        yield made
