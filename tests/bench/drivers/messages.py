"""Publish and subscribe."""

import contextlib
import select
import socket
from typing import Iterator

from harness import Resp

from drivers import servers
from drivers.setting import Figure, Setting, median_of, paired, ratios

_SUBSCRIBERS = 100
_PAYLOAD = b"x" * 100
_MESSAGE_BYTES = len(Resp.encode("message", "news", _PAYLOAD))


def _drain(sockets: list[socket.socket], size: int) -> None:
    """Reads so many bytes from each."""
    for each in sockets:
        if len(each.recv(size, socket.MSG_WAITALL)) != size:
            raise RuntimeError("a subscriber was closed")


def _per_cpu_second(target: servers.Target, depth: int, count: int) -> float:
    """Messages published, each of which reaches every subscriber."""
    def connect(number: int) -> Resp:
        port = target.ports[number % len(target.ports)]
        return stack.enter_context(Resp(socket.create_connection((servers.HOST, port))))

    with contextlib.ExitStack() as stack:
        subscribers = [connect(n) for n in range(_SUBSCRIBERS)]
        for subscriber in subscribers:
            subscriber.call("SUBSCRIBE", "news")
        publisher, sockets = connect(0), [subscriber.socket for subscriber in subscribers]
        batches = max(1, count // depth)
        before = target.cpu_seconds()
        for _ in range(batches):
            if set(publisher.pipeline([("PUBLISH", "news", _PAYLOAD)] * depth)) != {_SUBSCRIBERS}:
                raise RuntimeError("a message did not reach every subscriber")
            _drain(sockets, depth * _MESSAGE_BYTES)
        rate = batches * depth / (target.cpu_seconds() - before)
        if select.select(sockets, [], [], 0)[0]:
            raise RuntimeError("a subscriber got more than was published")
        for subscriber in subscribers:
            subscriber.call("UNSUBSCRIBE")
    return rate


def fan_out(setting: Setting) -> Iterator[Figure]:
    """Messages of 100 bytes to 100 subscribers, for each second of the servers' CPU."""
    with servers.one_node(setting.roomy_mb) as one, servers.redis() as theirs, \
            servers.ringcache(3, setting.roomy_mb) as cluster:
        three = servers.target_of(cluster.nodes)
        for depth in 1, 32:
            count = int(setting.seconds * 500 * depth)
            rates = paired(setting, {"one node": lambda: _per_cpu_second(one, depth, count),
                                     "three nodes": lambda: _per_cpu_second(three, depth, count),
                                     "Redis": lambda: _per_cpu_second(theirs, depth, count)})
            yield median_of(f"depth {depth}: Redis", rates["Redis"], "a CPU second")
            for name in "one node", "three nodes":
                yield median_of(f"depth {depth}: {name} / Redis",
                                ratios(rates[name], rates["Redis"]), "times", at_least=1)
