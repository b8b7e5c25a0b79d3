"""Collections, scripts and transactions across slots."""

import random
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Callable, Iterator

from harness import Resp, RespError

from drivers import servers
from drivers.setting import Figure, Setting, median_of, paired, ratios

Command = tuple[object, ...]

_BATCH = 500
_CLIENTS = 8
_TRANSFER = "redis.call('DECR', KEYS[1]) return redis.call('INCR', KEYS[2])"
_RATE_LIMIT = """local n = redis.call('INCR', KEYS[1])
if n == 1 then redis.call('EXPIRE', KEYS[1], 60) end
return n"""

# By type: the command that adds element n, and those that change it and leave the size as it was.
_TYPES: dict[str, tuple[Callable[[str, int], Command], Callable[[str, int], list[Command]]]] = {
    "hash": (lambda key, n: ("HSET", key, f"field:{n}", n),
             lambda key, n: [("HSET", key, f"field:{n}", random.randrange(10**6))]),
    "set": (lambda key, n: ("SADD", key, f"member:{n}"),
            lambda key, n: [("SREM", key, f"member:{n}"), ("SADD", key, f"member:{n}")]),
    "sorted set": (lambda key, n: ("ZADD", key, n, f"member:{n}"),
                   lambda key, n: [("ZADD", key, random.randrange(10**6), f"member:{n}")]),
    "list": (lambda key, n: ("RPUSH", key, f"element:{n}"),
             lambda key, n: [("LSET", key, n, f"element:{random.randrange(10**6)}")]),
}


def _send(port: int, commands: list[Command], depth: int = _BATCH) -> None:
    with Resp(socket.create_connection((servers.HOST, port), 60)) as client:
        for start in range(0, len(commands), depth):
            for reply in client.pipeline(commands[start:start + depth]):
                if isinstance(reply, RespError):
                    raise RuntimeError(f"{commands[start][0]} failed: {reply}")


def _cpu_seconds(target: servers.Target, commands: list[Command]) -> float:
    """For each command, with a third of them through each node."""
    before = target.cpu_seconds()
    for number, port in enumerate(target.ports):
        share = len(commands) // len(target.ports) // 2 * 2
        _send(port, commands[number * share:(number + 1) * share])
    return (target.cpu_seconds() - before) / len(commands)


def changes(setting: Setting) -> Iterator[Figure]:
    """Server CPU for a random change to a collection of --keys elements, and to one of ten."""
    count = int(setting.seconds * 20_000)
    with servers.ringcache(3, setting.roomy_mb) as cluster:
        target = servers.target_of(cluster.nodes)
        for name, (add, change) in _TYPES.items():
            def trial(size: int) -> Callable[[], float]:
                key = f"{{{name}}}{size}"
                _send(target.ports[0], [add(key, n) for n in range(size)])
                return lambda: _cpu_seconds(target, [command for _ in range(count) for command
                                                     in change(key, random.randrange(size))])

            costs = paired(setting, {"small": trial(10), "large": trial(setting.keys)})
            yield median_of(f"{name}: a change with 10 elements",
                            [1e6 * cost for cost in costs["small"]], "us")
            yield median_of(f"{name}: with {setting.keys:,} elements / with 10",
                            ratios(costs["large"], costs["small"]), "times", at_most=4)
            servers.call(target.ports[0], "FLUSHALL")


def _per_second(target: servers.Target, commands: list[Command]) -> float:
    """With each client waiting for its reply before it sends more."""
    started = time.monotonic()
    with ThreadPoolExecutor(_CLIENTS) as pool:
        list(pool.map(lambda n: _send(target.ports[n % 3], commands[n::_CLIENTS], depth=1),
                      range(_CLIENTS)))
    return len(commands) / (time.monotonic() - started)


def scripts(setting: Setting) -> Iterator[Figure]:
    """A one-key script beside Redis, and on three nodes a transfer between slots."""
    count = int(setting.seconds * 20_000)

    def calls(target: servers.Target, body: str, *keys: str) -> list[Command]:
        sha = servers.call(target.ports[0], "SCRIPT", "LOAD", body)
        return [("EVALSHA", sha, len(keys), *(key.format(n % 10_000) for key in keys))
                for n in range(count)]

    with servers.one_node(setting.roomy_mb) as ours, servers.redis() as theirs:
        costs = paired(setting, {
            "ours": lambda: _cpu_seconds(ours, calls(ours, _RATE_LIMIT, "rate:{}")),
            "theirs": lambda: _cpu_seconds(theirs, calls(theirs, _RATE_LIMIT, "rate:{}"))})
        yield median_of("one node, a rate-limit script: requests a CPU second / Redis's",
                        ratios(costs["theirs"], costs["ours"]), "times")
    with servers.ringcache(3, setting.roomy_mb) as cluster:
        target = servers.target_of(cluster.nodes)
        keys = {"one slot": ("{{{0}}}a", "{{{0}}}b"), "two slots": ("a{}", "b{}"),
                "two slots, all on the same keys": ("a", "b")}
        for name, pair in keys.items():
            yield median_of(f"three nodes, {_CLIENTS} clients: transfers in {name}",
                            [_per_second(target, calls(target, _TRANSFER, *pair)[:count // 10])
                             for _ in range(setting.runs)], "a second")
