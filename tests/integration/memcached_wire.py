"""memcached's protocols as bare bytes, with no client library to retry or hide a reply."""

import struct
from typing import NamedTuple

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


def packet(opcode, key=b"", value=b"", extras=b"", cas=0, opaque=0):
    body = extras + key + value
    return HEADER.pack(0x80, opcode, len(key), len(extras), 0, 0, len(body), opaque, cas) + body


def set_packet(key, value, flags=0, exptime=0, opcode=SET, **more):
    return packet(opcode, key, value, struct.pack(">II", flags, exptime), **more)


def set_line(key, value, flags=0, exptime=0):
    return b"set %s %d %d %d\r\n%s\r\n" % (key, flags, exptime, len(value), value)


class Wire:
    """One connection, for either protocol."""

    def __init__(self, connection):
        self.socket = connection
        self.input = connection.makefile("rb")

    @classmethod
    def to(cls, node):
        return cls(node.socket(node.memcached_port))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.input.close()
        self.socket.close()

    def send(self, data):
        self.socket.sendall(data)

    def line(self, request=b""):
        """Sends any request, and reads one line."""
        self.send(request)
        line = self.input.readline()
        assert line.endswith(b"\r\n"), f"the connection ended after {line!r}"
        return line[:-2]

    def until_noop(self):
        """Everything before the next answer to mn."""
        lines = []
        while (line := self.line()) != b"MN":
            lines.append(line + b"\r\n")
        return b"".join(lines)

    def text(self, requests):
        """All that the server has to say to some commands."""
        self.send(requests + b"mn\r\n")
        return self.until_noop()

    def meta(self, request):
        """The code, the flags by letter, and the value of one meta command's reply."""
        head, _, block = self.text(request + b"\r\n").partition(b"\r\n")
        code, *words = head.decode().split()
        return code, {w[0]: w[1:] for w in words[code == "VA":]}, block[:-2]

    def stats(self, group=b""):
        *rows, end = self.text(b"stats %s\r\n" % group).decode().splitlines()
        assert end == "END" and all(row.startswith("STAT ") for row in rows), (rows, end)
        figures = dict(row.split(" ", 2)[1:] for row in rows)
        assert len(figures) == len(rows), "a name is repeated"
        return figures

    def response(self, request=b""):
        """Sends any request, and reads one binary response."""
        self.send(request)
        magic, opcode, key, extras, kind, status, size, opaque, cas = HEADER.unpack(
            self.input.read(HEADER.size))
        assert (magic, kind) == (0x81, 0)
        body = self.input.read(size)
        return Response(opcode, status, opaque, cas, body[:extras], body[extras:extras + key],
                        body[extras + key:])

    def responses(self, requests=b""):
        """Every binary response to some requests, which it closes with a NOOP."""
        self.send(requests + packet(NOOP, opaque=0xffffffff))
        found = []
        while (response := self.response()).opaque != 0xffffffff:
            found.append(response)
        return found

    def rest(self):
        """Everything up to the server's closing of the connection."""
        return self.input.read()
