"""Collections, scripts and transactions across slots."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Callable, Iterator

from drivers import servers
from drivers.commands import Command, cpu_seconds, send
from drivers.setting import Figure, Setting, median_of, paired, ratios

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


def changes(setting: Setting) -> Iterator[Figure]:
    """Server CPU for a random change to a collection of --keys elements, and to one of ten."""
    count = int(setting.seconds * 20_000)
    with servers.ringcache(3, setting.roomy_mb) as cluster:
        target = servers.target_of(cluster.nodes)
        for name, (add, change) in _TYPES.items():
            def trial(size: int) -> Callable[[], float]:
                key = f"{{{name}}}{size}"
                send(target.ports[0], [add(key, n) for n in range(size)])
                return lambda: cpu_seconds(target, [command for _ in range(count) for command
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
        list(pool.map(lambda n: send(target.ports[n % 3], commands[n::_CLIENTS], depth=1),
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
            "ours": lambda: cpu_seconds(ours, calls(ours, _RATE_LIMIT, "rate:{}")),
            "theirs": lambda: cpu_seconds(theirs, calls(theirs, _RATE_LIMIT, "rate:{}"))})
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


def _memory(target: servers.Target) -> tuple[int, int]:
    """What is resident, and what counts against the server's limit."""
    info = servers.call(target.ports[0], "INFO", "memory")
    return target.memory_bytes(), int(info.split(b"used_memory:")[1].split()[0])


def small(setting: Setting) -> Iterator[Figure]:
    """One node beside Redis on collections of ten elements: speed at depth 32, and memory."""
    keys = setting.keys // 10
    count = int(setting.seconds * 50_000)
    commands: dict[str, Callable[[int, int], Command]] = {
        "HSET": lambda key, n: ("HSET", f"hash:{key}", f"field:{n}", f"{random.random():.18f}"),
        "HGET": lambda key, n: ("HGET", f"hash:{key}", f"field:{n}"),
        "SADD": lambda key, n: ("SADD", f"set:{key}", f"member:{n}"),
        "ZADD": lambda key, n: ("ZADD", f"zset:{key}", random.randrange(10**6), f"member:{n}")}
    with servers.one_node(setting.roomy_mb) as ours, servers.redis() as theirs:
        for name, command in commands.items():
            grown = []
            for target in (ours, theirs) if name != "HGET" else ():
                before = _memory(target)
                send(target.ports[0], [command(key, n) for key in range(keys) for n in range(10)])
                grown.append([now - was for now, was in zip(_memory(target), before)])
            load = [command(random.randrange(keys), random.randrange(10)) for _ in range(count)]
            costs = paired(setting, {"ours": lambda: cpu_seconds(ours, load, 32),
                                     "theirs": lambda: cpu_seconds(theirs, load, 32)})
            yield median_of(f"{name}: requests a CPU second / Redis's",
                            ratios(costs["theirs"], costs["ours"]), "times", at_least=2)
            for kind, own, other in zip(("resident", "used"), *grown) if grown else ():
                yield Figure(f"{name}: {kind} memory / Redis's", own / max(other, 1), "times",
                             at_most=1)
