"""The opening of a peer connection, written from proto/opening.proto with protoc's text format."""

import ctypes
import socket
import struct

from harness.connections import frame, receive
from harness.node import Node
from harness.paths import ROOT
from harness.process import run

GREETING = b"RINGCACHE-PEER 1 plain\r\n"


def _protoc(direction: str, message: str, data: bytes) -> bytes:
    file = message.split(".")[0] + ".proto"
    done = run("protoc", f"-I{ROOT / 'proto'}", f"--{direction}=ringcache.{message}", file,
               input=data, text=False, check=True)
    return bytes(done.stdout)


def encode(message: str, text: str) -> bytes:
    """`message` is a name such as gossip.Message."""
    return _protoc("encode", message, text.encode())


def opening(node: Node, **changes: object) -> bytes:
    """The frame that opens a call to `node`, unless `changes` make it something else."""
    fields = {"version": 1, "oldest_version": 1, "cluster": f'"{node.options["cluster"]}"',
              "sender_id": 12345, "purpose": "PURPOSE_CALL", **changes}
    return frame(encode("opening.Opening", " ".join(f"{k}: {v}" for k, v in fields.items())))


def greet(node: Node) -> socket.socket:
    connection = node.socket(node.peer_port)
    connection.sendall(GREETING)
    assert receive(connection, len(GREETING)) == GREETING
    return connection


def answer(connection: socket.socket) -> dict[str, str]:
    body = receive(connection, struct.unpack(">I", receive(connection, 4))[0])
    lines = _protoc("decode", "opening.Answer", body).decode().splitlines()
    return {name: value.strip('"') for name, value in (line.split(": ", 1) for line in lines)}


def member_id(node: Node) -> int:
    """Of a node that has no cluster key."""
    with greet(node) as connection:
        connection.sendall(opening(node))
        return int(answer(connection)["id"])


def name_hash(node: Node) -> int:
    """What gossip names its recipient by."""
    xxh3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits
    xxh3.restype = ctypes.c_uint64
    return int(xxh3(node.name.encode(), ctypes.c_size_t(len(node.name))))


def record(node: Node, member: int) -> str:
    """The fields of a gossip.Record for the run of `node` whose id is `member`."""
    return (f'id: {member} name: "{node.name}" host: "{node.host}" port: {node.port} '
            f"peer_port: {node.peer_port} workers: 2 weight: 1")
