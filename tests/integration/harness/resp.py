"""The little of RESP2 that the harness needs, with no retries to hide a fault."""

import socket
from typing import Any


class RespError(Exception):
    """An error reply."""


class Resp:
    """One connection. Strings come back as bytes."""

    def __init__(self, connection: socket.socket) -> None:
        self.socket = connection
        self._input = connection.makefile("rb")

    @staticmethod
    def encode(*words: object) -> bytes:
        parts = [word if isinstance(word, bytes) else str(word).encode() for word in words]
        return b"*%d\r\n" % len(parts) + b"".join(b"$%d\r\n%s\r\n" % (len(p), p) for p in parts)

    def read(self) -> Any:
        """The next reply. An error is returned, not raised."""
        line = self._input.readline()
        if not line.endswith(b"\r\n"):
            raise ConnectionError("the server closed the connection")
        kind, rest = line[:1], line[1:-2]
        if kind == b"+":
            return rest
        if kind == b"-":
            return RespError(rest.decode(errors="replace"))
        if kind == b":":
            return int(rest)
        if kind == b"$":
            return None if rest == b"-1" else self._read_string(int(rest))
        if kind == b"*":
            return None if rest == b"-1" else [self.read() for _ in range(int(rest))]
        raise ValueError(f"not a RESP2 reply: {line!r}")

    def _read_string(self, size: int) -> bytes:
        data = self._input.read(size + 2)
        if len(data) < size + 2:
            raise ConnectionError("the server closed the connection in the middle of a string")
        return data[:size]

    def call(self, *words: object) -> Any:
        self.socket.sendall(self.encode(*words))
        reply = self.read()
        if isinstance(reply, RespError):
            raise reply
        return reply

    def pipeline(self, commands: list[tuple[object, ...]]) -> list[Any]:
        self.socket.sendall(b"".join(self.encode(*command) for command in commands))
        return [self.read() for _ in commands]

    def close(self) -> None:
        self._input.close()
        self.socket.close()

    def __enter__(self) -> "Resp":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
