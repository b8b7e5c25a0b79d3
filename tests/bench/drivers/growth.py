"""How each command's cost grows with its data, beside Redis's."""

from typing import Iterator

from drivers import servers
from drivers.commands import Command, cpu_seconds, send
from drivers.setting import Figure, Setting

_SIZES = (100, 1000)
_REPEATS = 300

# Each line leaves the data as it was. `s` is a string of 100 bytes an element, `h` a hash, `a` and
# `b` sets, `z` and `y` sorted sets, and `l` a list. KEYS stands for as many keys as there are
# elements, PAIRS for those with values, and VALUE for the string's bytes.
_CASES = """GET s
SET s VALUE
GETSET s VALUE
GETEX s EX 1000
GETRANGE s 0 9
SETRANGE s 5 abc
STRLEN s
EXPIRE s 1000; PERSIST s
TTL s
TYPE s
EXISTS KEYS
MGET KEYS
MSET PAIRS
MSETNX PAIRS
TOUCH KEYS
RENAME s t; RENAME t s
COPY s t REPLACE
RENAME h t; RENAME t h
COPY h t REPLACE
EXPIRE h 1000; PERSIST h
MEMORY USAGE h
RANDOMKEY
KEYS key:1*
SCAN 0
HGET h 50
HMGET h 1 50 99
HSET h 50 50
HINCRBY h 50 1
HDEL h 50; HSETNX h 50 50
HLEN h
HGETALL h
HKEYS h
HRANDFIELD h 5
HSCAN h 0
SISMEMBER a m50
SREM a m50; SADD a m50
SMEMBERS a
SRANDMEMBER a 5
SSCAN a 0
SMOVE a t2 m50; SMOVE t2 a m50
SINTER a b
SINTERCARD 2 a b LIMIT 5
SUNION a b
SDIFF a b
SUNIONSTORE t a b
ZSCORE z m50
ZRANK z m50
ZINCRBY z 0 m50
ZREM z m50; ZADD z 50 m50
ZCOUNT z 10 +inf
ZRANGE z 0 9
ZRANGE z 0 -1 WITHSCORES
ZRANGEBYSCORE z 10 +inf LIMIT 20 10
ZPOPMIN z; ZADD z 0 m0
ZREMRANGEBYSCORE z 50 50; ZADD z 50 m50
ZRANDMEMBER z 5
ZRANGESTORE t z 0 9
ZUNIONSTORE t 2 z y
ZINTERSTORE t 2 z y
LINDEX l 50
LSET l 50 50
LRANGE l 0 9
LRANGE l 0 -1
LPUSH l x; LPOP l
RPUSH l x; LTRIM l 0 -2
LINSERT l BEFORE 50 x; LREM l 1 x
LPOS l 50
LMOVE l l LEFT RIGHT
LMOVE l t3 LEFT RIGHT; LMOVE t3 l RIGHT LEFT""".splitlines()


def _commands(case: str, size: int) -> list[Command]:
    keys = [f"key:{n}" for n in range(size)]
    stands_for: dict[str, list[str]] = {
        "KEYS": keys, "PAIRS": [word for key in keys for word in (key, "x")],
        "VALUE": ["x" * 100 * size]}
    return [(name, *(word for each in rest for word in stands_for.get(each, [each])))
            for name, *rest in map(str.split, case.split(";"))]


def _fill(size: int) -> list[Command]:
    return [("FLUSHALL",), *_commands("SET s VALUE; MSET PAIRS", size),
            *(command for n in range(size) for command in (
                ("HSET", "h", n, n), ("SADD", "a", f"m{n}"), ("SADD", "b", f"m{2 * n}"),
                ("ZADD", "z", n, f"m{n}"), ("ZADD", "y", n, f"m{2 * n}"), ("RPUSH", "l", n)))]


def _costs(target: servers.Target) -> dict[str, list[float]]:
    costs: dict[str, list[float]] = {case: [] for case in _CASES}
    for size in _SIZES:
        send(target.ports[0], _fill(size))
        for case in _CASES:
            commands = _commands(case, size)
            trial = cpu_seconds(target, commands * 6, 6)
            repeats = max(6, min(_REPEATS, int(0.02 / trial)) // 6 * 6)
            costs[case].append(min(cpu_seconds(target, commands * repeats, 30) for _ in range(2)))
    return costs


def tenfold(setting: Setting) -> Iterator[Figure]:
    """Each command's cost with 1,000 elements against 100, over the same ratio of Redis's."""
    with servers.redis() as redis:
        theirs = _costs(redis)
    for nodes in (1, 3):
        with servers.ringcache(nodes, setting.roomy_mb) as cluster:
            ours = _costs(servers.target_of(cluster.nodes))
        for case, (usual, large) in ours.items():
            growth = large / usual / max(1, theirs[case][1] / theirs[case][0])
            yield Figure(f"{nodes}: {case[:34]:<34} {large / theirs[case][1]:6.1f} x Redis", growth,
                         "times", at_most=2)
