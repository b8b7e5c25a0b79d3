"""A client for the native protocol, made from proto/client.proto and docs/protocol.md alone."""

import binascii
import importlib.util
import socket
import struct
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Sequence

from harness.connections import PREFACE, frame
from harness.paths import ROOT


def _compile_messages() -> Any:
    folder = ROOT / "proto"
    with tempfile.TemporaryDirectory() as out:
        subprocess.run(["protoc", f"-I{folder}", f"--python_out={out}", "client.proto"], check=True)
        spec = importlib.util.spec_from_file_location("client_pb2", f"{out}/client_pb2.py")
        assert spec and spec.loader
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module


pb = _compile_messages()


def slot_of(key: bytes) -> int:
    tag, closed, _ = key.partition(b"{")[2].partition(b"}")
    return binascii.crc_hqx(tag if tag and closed else key, 0) % 16384


class Client:
    """Takes a connected socket. Requests are dicts, such as {"get": {"key": b"k"}}."""

    def __init__(self, connection: socket.socket, preface: bytes = PREFACE) -> None:
        self.socket = connection
        self.input = connection.makefile("rb")
        self.last_id = 0
        connection.sendall(preface)
        answer = self.input.read(len(PREFACE))
        if answer != PREFACE:
            raise ConnectionError(f"not the native protocol: {answer!r}")

    def encode(self, request: dict[str, Any]) -> bytes:
        self.last_id += 1
        return frame(pb.Request(id=self.last_id, **request).SerializeToString())

    def receive(self) -> Any:
        head = self.input.read(4)
        if len(head) < 4:
            raise ConnectionError("the node closed the connection")
        return pb.Response.FromString(self.input.read(struct.unpack(">I", head)[0]))

    def pipeline(self, requests: Sequence[dict[str, Any]]) -> list[Any]:
        ids = range(self.last_id + 1, self.last_id + 1 + len(requests))
        with ThreadPoolExecutor(1) as writer:
            writer.submit(self.socket.sendall, b"".join(map(self.encode, requests)))
            responses = [self.receive() for _ in requests]
        assert [response.id for response in responses] == list(ids)
        return responses

    def call(self, **request: Any) -> Any:
        self.socket.sendall(self.encode(request))
        response = self.receive()
        assert response.id == self.last_id, response
        return response

    def get(self, key: bytes) -> Any:
        return self.call(get={"key": key})

    def set(self, key: bytes, value: bytes, **more: Any) -> Any:
        return self.call(set={"key": key, "value": value, **more})

    def stats(self) -> dict[str, Any]:
        return {stat.name: getattr(stat, stat.WhichOneof("value"))
                for stat in self.call(stats={}).stats.stats}

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.input.close()
        self.socket.close()
