"""memcached's protocols as bare bytes, with no client library to retry or hide a reply."""

import socket
import struct
from typing import NamedTuple

from harness.node import Node

HEADER = struct.Struct(">BBHBBHIIQ")
(GET, SET, ADD, REPLACE, DELETE, INCR, DECR, QUIT, FLUSH, GETQ, NOOP, VERSION, GETK, GETKQ, APPEND,
 PREPEND, STAT, SETQ, ADDQ, REPLACEQ, DELETEQ, INCRQ, DECRQ, QUITQ, FLUSHQ, APPENDQ, PREPENDQ, _,
 TOUCH, GAT, GATQ, _, SASL_LIST, SASL_AUTH, SASL_STEP, GATK, GATKQ) = range(0x25)
OK, NOT_FOUND, EXISTS, TOO_LARGE, INVALID = range(5)
AUTH_ERROR, UNKNOWN_COMMAND, TEMPORARY_FAILURE = 0x20, 0x81, 0x86


class Response(NamedTuple):
    opcode: int
    status: int
    opaque: int
    cas: int
    extras: bytes
    key: bytes
    value: bytes


def packet(opcode: int, key: bytes = b"", value: bytes = b"", extras: bytes = b"", cas: int = 0,
           opaque: int = 0) -> bytes:
    body = extras + key + value
    return HEADER.pack(0x80, opcode, len(key), len(extras), 0, 0, len(body), opaque, cas) + body


def set_packet(key: bytes, value: bytes, flags: int = 0, exptime: int = 0, opcode: int = SET,
               **more: int) -> bytes:
    return packet(opcode, key, value, struct.pack(">II", flags, exptime), **more)


def set_line(key: bytes, value: bytes, flags: int = 0, exptime: int = 0) -> bytes:
    return b"set %s %d %d %d\r\n%s\r\n" % (key, flags, exptime, len(value), value)


class Wire:
    """One connection, for either protocol."""

    def __init__(self, connection: socket.socket) -> None:
        self.socket = connection
        self.input = connection.makefile("rb")

    @classmethod
    def to(cls, node: Node) -> "Wire":
        return cls(node.socket(node.memcached_port))

    @classmethod
    def logged_in(cls, node: Node, timeout: float) -> "Wire":
        """A text connection that has been through TLS and the password, if the node needs them."""
        connection = node.socket(node.memcached_port, timeout)
        wire = cls(node.tls_context.wrap_socket(connection) if node.tls_context else connection)
        if node.password:
            assert wire.line(set_line(b"login", f"app {node.password}".encode())) == b"STORED"
        return wire

    def __enter__(self) -> "Wire":
        return self

    def __exit__(self, *_: object) -> None:
        self.input.close()
        self.socket.close()

    def send(self, data: bytes) -> None:
        self.socket.sendall(data)

    def line(self, request: bytes = b"") -> bytes:
        """Sends any request, and reads one line."""
        self.send(request)
        line = self.input.readline()
        if not line.endswith(b"\r\n"):
            raise ConnectionError(f"the connection ended after {line!r}")
        return line[:-2]

    def until_noop(self) -> bytes:
        """Everything before the next answer to mn."""
        lines = []
        while (line := self.line()) != b"MN":
            lines.append(line + b"\r\n")
        return b"".join(lines)

    def text(self, requests: bytes) -> bytes:
        """All that the server has to say to some commands."""
        self.send(requests + b"mn\r\n")
        return self.until_noop()

    def meta(self, request: bytes) -> tuple[str, dict[str, str], bytes]:
        """The code, the flags by letter, and the value of one meta command's reply."""
        head, _, block = self.text(request + b"\r\n").partition(b"\r\n")
        code, *words = head.decode().split()
        return code, {w[0]: w[1:] for w in words[code == "VA":]}, block[:-2]

    def stats(self, group: bytes = b"") -> dict[str, str]:
        *rows, end = self.text(b"stats %s\r\n" % group).decode().splitlines()
        assert end == "END" and all(row.startswith("STAT ") for row in rows), (rows, end)
        figures = {name: value for _, name, value in (row.split(" ", 2) for row in rows)}
        assert len(figures) == len(rows), "a name is repeated"
        return figures

    def response(self, request: bytes = b"") -> Response:
        """Sends any request, and reads one binary response."""
        self.send(request)
        magic, opcode, key, extras, kind, status, size, opaque, cas = HEADER.unpack(
            self.input.read(HEADER.size))
        assert (magic, kind) == (0x81, 0)
        body = self.input.read(size)
        return Response(opcode, status, opaque, cas, body[:extras], body[extras:extras + key],
                        body[extras + key:])

    def responses(self, requests: bytes = b"") -> list[Response]:
        """Every binary response to some requests, which it closes with a NOOP."""
        self.send(requests + packet(NOOP, opaque=0xffffffff))
        found = []
        while (response := self.response()).opaque != 0xffffffff:
            found.append(response)
        return found

    def rest(self) -> bytes:
        """Everything up to the server's closing of the connection."""
        return self.input.read()
