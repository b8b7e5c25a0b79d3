"""Commands whose cost could grow faster than their work."""

import socket
from typing import Callable, Iterator

from harness import Resp

from drivers import servers
from drivers.commands import Command, cpu_seconds, send
from drivers.servers import Target
from drivers.setting import Figure, Setting, median_of, paired, ratios

_LARGE = b"x" * 900_000


def _connect(target: Target) -> Resp:
    return Resp(socket.create_connection((servers.HOST, target.ports[0]), 60))


def _cost(target: Target, work: Callable[[], object]) -> float:
    before = target.cpu_seconds()
    work()
    return target.cpu_seconds() - before


def _after_get(target: Target, key: str, command: Command) -> float:
    total = 0.0
    for _ in range(10):
        send(target.ports[0], [("SET", "large", _LARGE), ("SET", "small", "x")])
        with _connect(target) as client:
            client.call("GET", key)
            total += _cost(target, lambda: client.call(*command))
    return total


def _append(target: Target) -> float:
    send(target.ports[0], [("DEL", "log")])
    return cpu_seconds(target, [("APPEND", "log", "0123456789")] * 90_000)


def _expire(target: Target, value: bytes) -> float:
    send(target.ports[0], [("SET", "session", value)])
    return cpu_seconds(target, [("EXPIRE", "session", 1000 + n) for n in range(6000)])


def _scan(target: Target) -> float:
    def walk() -> None:
        cursor = client.call("SCAN", 0, "COUNT", 1000)[0]
        while int(cursor):
            cursor = client.call("SCAN", cursor, "COUNT", 1000)[0]

    with _connect(target) as client:
        return _cost(target, walk)


def known(setting: Setting) -> Iterator[Figure]:
    """Steps that are slow unless handled with care, beside Redis or their own small case."""
    def compare(name: str, case: Callable[[], float], base: Callable[[], float]) -> Figure:
        costs = paired(setting, {"case": case, "base": base})
        return median_of(name, ratios(costs["case"], costs["base"]), "times", at_most=2)

    with servers.ringcache(3, setting.roomy_mb) as cluster:
        three = servers.target_of(cluster.nodes)
        mset = ("MSET", *(word for n in range(1000) for word in (f"key:{n}", n)))
        keys = ("MGET", *(f"key:{n}" for n in range(1000)))
        for command in (mset, keys, ("FLUSHDB",)):
            yield compare(f"three nodes: {command[0]} after a 900 KB GET / a small one",
                          lambda: _after_get(three, "large", command),
                          lambda: _after_get(three, "small", command))
        yield compare("three nodes: EXPIRE of 900 KB / of one byte",
                      lambda: _expire(three, _LARGE), lambda: _expire(three, b"x"))
        yield compare("three nodes: APPEND up to 900 KB / SET of 10 bytes", lambda: _append(three),
                      lambda: cpu_seconds(three, [("SET", "log", "0123456789")] * 90_000))
    with servers.one_node(setting.roomy_mb) as ours, servers.redis() as theirs:
        yield compare("APPEND up to 900 KB / Redis's", lambda: _append(ours),
                      lambda: _append(theirs))
        for target in (ours, theirs):
            send(target.ports[0], [("SET", f"{{tag}}{n:011}", "x") for n in range(setting.keys)])
        yield compare("DBSIZE / Redis's", lambda: cpu_seconds(ours, [("DBSIZE",)] * 1000, 1),
                      lambda: cpu_seconds(theirs, [("DBSIZE",)] * 1000, 1))
        yield compare(f"SCAN of {setting.keys:,} keys under one tag / Redis's",
                      lambda: _scan(ours), lambda: _scan(theirs))
