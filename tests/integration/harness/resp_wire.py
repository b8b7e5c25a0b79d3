"""A RESP2 and RESP3 connection that keeps each reply's type, for tests of the bytes themselves."""

import socket
import threading
from typing import Any, Sequence

from harness.resp import Resp

encode = Resp.encode
Reply = tuple[str, Any]


class Wire:
    """A reply is a pair of its type's first byte and its contents."""

    def __init__(self, connection: socket.socket) -> None:
        self.socket = connection
        self.input = connection.makefile("rb")

    def read(self) -> Reply:
        line = self.input.readline()
        assert line.endswith(b"\r\n"), f"the reply ends early: {line!r}"
        kind, rest = chr(line[0]), line[1:-2]
        if kind in "+-_,#(":
            return kind, rest
        number = int(rest)
        if kind == ":":
            return kind, number
        if number < 0:
            return kind, None
        if kind in "$=":
            data = self.input.read(number + 2)
            assert data[number:] == b"\r\n"
            return kind, data[:number]
        assert kind in "*~%>", line
        return kind, [self.read() for _ in range(2 * number if kind == "%" else number)]

    def exchange(self, pieces: Sequence[bytes], reply_count: int) -> list[Reply]:
        """Sends from another thread, so that neither side's buffers can fill for good."""
        def send() -> None:
            for piece in pieces:
                self.socket.sendall(piece)
        sender = threading.Thread(target=send)
        sender.start()
        try:
            return [self.read() for _ in range(reply_count)]
        finally:
            sender.join()

    def call(self, *words: object) -> Reply:
        self.socket.sendall(encode(*words))
        return self.read()

    def rest(self) -> bytes:
        """Everything until the server closes the connection."""
        received = bytearray()
        try:
            while piece := self.input.read1():
                received += piece
        except ConnectionResetError:
            pass
        return bytes(received)

    def __enter__(self) -> "Wire":
        return self

    def __exit__(self, *_: object) -> None:
        self.input.close()
        self.socket.close()
