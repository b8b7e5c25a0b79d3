"""Uses libringcache through tests/library/driver.c. The numbers here are its fixed ABI."""

import subprocess
from typing import Any, NamedTuple, Sequence, Union

from harness.paths import program

GET, SET, DELETE, TOUCH, INCREMENT = range(1, 6)
OPTIONS = {"timeout_ms": 1, "connect_timeout_ms": 2, "database": 3, "single_node": 4, "tls": 5,
           "password": 64, "ca": 65, "cert": 66, "key": 67, "server_name": 68}
PATIENT = {"timeout_ms": 50_000, "connect_timeout_ms": 50_000}


class Op(NamedTuple):
    kind: int
    key: bytes
    value: bytes = b""
    ttl_ms: int = 0
    flags: int = 0
    condition: int = 0
    version: int = 0
    delta: int = 0


class Result(NamedTuple):
    status: int
    value: bytes
    version: int
    ttl_ms: int
    number: int
    flags: int


class Library:
    """One client. `status` and `error` are those of its last call."""

    def __init__(self, servers: str, **options: Any) -> None:
        self.process = subprocess.Popen([program("library_driver"), servers], text=True,
                                        stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.status, self.error = 0, ""
        for name, value in {**PATIENT, **options}.items():
            assert self.option(name, value) == 0, self.error

    def call(self, verb: str, *words: Union[int, bytes]) -> list[Any]:
        assert self.process.stdin and self.process.stdout
        print(verb, *(f"x{w.hex()}" if isinstance(w, bytes) else w for w in words),
              file=self.process.stdin, flush=True)
        line = self.process.stdout.readline()
        assert line, f"the driver exited with {self.process.wait()}"
        answer: list[Any] = [bytes.fromhex(w[1:]) if w[0] == "x" else int(w) for w in line.split()]
        self.status, self.error = answer[-2], answer[-1].decode()
        return answer[:-2]

    def status_of(self, verb: str, *words: Union[int, bytes]) -> int:
        self.call(verb, *words)
        return self.status

    def option(self, name: str, value: object) -> int:
        if isinstance(value, int):
            return self.status_of("number", OPTIONS[name], value)
        return self.status_of("text", OPTIONS[name], str(value).encode())

    def run(self, ops: Sequence[Op], later_bytes: int = 0, later_value: int = 0) -> list[Result]:
        words: list[Any] = [word for op in ops for word in op]
        words = self.call("run", len(ops), later_bytes, later_value, *words)
        return [Result(*words[at:at + 6]) for at in range(0, len(words), 6)]

    def statuses(self, ops: Sequence[Op]) -> list[int]:
        return [result.status for result in self.run(ops)]

    def __enter__(self) -> "Library":
        return self

    def __exit__(self, *_: object) -> None:
        self.process.communicate(timeout=60)
        assert self.process.returncode == 0
