"""Raw connections in each client protocol, for the tests of what all protocols share."""

import contextlib
import socket
import struct
from typing import NamedTuple

from harness import Node


class Dialect(NamedTuple):
    name: str
    memcached: bool
    hello: bytes  # a request that needs no key
    answer: bytes  # how its reply starts
    error: bytes  # how a refusal starts

    def port(self, node: Node) -> int:
        return node.memcached_port if self.memcached else node.port


_PREFACE = b"\xc7RING\x01\r\n"
DIALECTS = [
    Dialect("resp", False, b"PING\r\n", b"+PONG\r\n", b"-"),
    Dialect("native", False, _PREFACE + b"\0\0\0\x05\x08\x01\x8a\x02\0", _PREFACE, _PREFACE),
    Dialect("text", True, b"version\r\n", b"VERSION ", b"SERVER_ERROR "),
    Dialect("binary", True, struct.pack(">BB22x", 0x80, 0x0b), b"\x81\x0b", b"\x81"),
]


def read_exactly(connection: socket.socket, size: int) -> bytes:
    data = bytearray()
    while len(data) < size:
        piece = connection.recv(min(size - len(data), 1 << 20))
        assert piece, f"closed after {len(data)} of {size} bytes: {bytes(data[-100:])!r}"
        data += piece
    return bytes(data)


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


def figure(node: Node, name: str) -> int:
    return int(node.info()[name])
