"""Raw connections in each client protocol, for the tests of what all protocols share."""

import contextlib
import socket
import struct
from typing import NamedTuple

from harness.node import Node

PREFACE = b"\xc7RING\x01\r\n"  # of the native protocol


class Dialect(NamedTuple):
    name: str
    memcached: bool
    hello: bytes  # a request that needs no key
    answer: bytes  # how its reply starts
    error: bytes  # how a refusal starts

    def port(self, node: Node) -> int:
        return node.memcached_port if self.memcached else node.port


DIALECTS = [
    Dialect("resp", False, b"PING\r\n", b"+PONG\r\n", b"-"),
    Dialect("native", False, PREFACE + b"\0\0\0\x05\x08\x01\x8a\x02\0", PREFACE, PREFACE),
    Dialect("text", True, b"version\r\n", b"VERSION ", b"SERVER_ERROR "),
    Dialect("binary", True, struct.pack(">BB22x", 0x80, 0x0b), b"\x81\x0b", b"\x81"),
]


def frame(body: bytes) -> bytes:
    """For the native and the peer protocols."""
    return struct.pack(">I", len(body)) + body


def receive(connection: socket.socket, size: int) -> bytes:
    """Fewer bytes only if the connection ends."""
    data = bytearray()
    with contextlib.suppress(ConnectionResetError):
        while len(data) < size and (more := connection.recv(min(size - len(data), 1 << 20))):
            data += more
    return bytes(data)


def read_exactly(connection: socket.socket, size: int) -> bytes:
    data = receive(connection, size)
    assert len(data) == size, f"closed after {len(data)} of {size} bytes: {data[-100:]!r}"
    return data


def read_to_end(connection: socket.socket) -> bytes:
    return b"".join(iter(lambda: connection.recv(1 << 20), b""))


def is_closed(connection: socket.socket) -> bool:
    """Reads all that is left, and says whether the server then closed or reset the connection."""
    with contextlib.suppress(ConnectionResetError):
        try:
            read_to_end(connection)
        except TimeoutError:
            return False
    return True
