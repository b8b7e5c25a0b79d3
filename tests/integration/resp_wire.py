"""A RESP2 and RESP3 connection that keeps each reply's type, for tests of the bytes themselves."""

import threading

from harness import Resp

encode = Resp.encode


class Wire:
    """A reply is a pair of its type's first byte and its contents."""

    def __init__(self, connection):
        self.socket = connection
        self.input = connection.makefile("rb")

    def read(self):
        line = self.input.readline()
        assert line.endswith(b"\r\n"), f"the reply ends early: {line!r}"
        kind, rest = chr(line[0]), line[1:-2]
        if kind in "+-_":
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
        assert kind in "*~%", line
        return kind, [self.read() for _ in range(2 * number if kind == "%" else number)]

    def exchange(self, pieces, reply_count):
        """Sends from another thread, so that neither side's buffers can fill for good."""
        sender = threading.Thread(target=lambda: [self.socket.sendall(p) for p in pieces])
        sender.start()
        try:
            return [self.read() for _ in range(reply_count)]
        finally:
            sender.join()

    def call(self, *words):
        self.socket.sendall(encode(*words))
        return self.read()

    def rest(self):
        """Everything until the server closes the connection."""
        received = bytearray()
        try:
            while piece := self.input.read1():
                received += piece
        except ConnectionResetError:
            pass
        return bytes(received)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.input.close()
        self.socket.close()
