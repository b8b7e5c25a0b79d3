"""Random commands on hashes, sets, sorted sets and lists, and what of their replies must agree.

It keeps clear of the differences that docs/collections.md lists.
"""

import random
from typing import Any, Callable

from harness.resp_random import FLOATS, Generator, Words
from harness.resp_wire import Reply

# Keys by the first letter of their type's commands. Two of each share a slot.
KEYS = {kind: [f"{{t}}{kind}1", f"{{t}}{kind}2", f"{kind}3", f"{kind}4"] for kind in "HSZL"}
# These keep their type, since only commands of other types name them.
OTHERS = {"H": "other-hash", "S": "other-set", "Z": "other-zset", "L": "other-list",
          "": "other-string"}
ONE_SCORE = "one-score"  # ranges of names mean something only here
POPPED = "popped"  # differs between the servers after SPOP
READ_WHOLE: dict[str, Words] = {"H": ["HGETALL"], "S": ["SMEMBERS"], "L": ["LRANGE", 0, -1],
                                "Z": ["ZRANGE", 0, -1, "WITHSCORES"]}
SCORES = [b"inf", b"-inf", b"+inf", b"1.5", b"-0.25", b"0.1", b"1e15", b"3.0e3", b"1e-7", b"1e300",
          2**53 + 1, b"0x10", b".5"]
NOT_SCORES = [b"", b"x", b"nan", b" 1", b"1 ", b"1e5000", b"1e-5000", b"(1"]

UNORDERED = {"HKEYS", "HVALS", "SMEMBERS", "SUNION", "SINTER", "SDIFF"}
RANDOM = {"HRANDFIELD", "SRANDMEMBER", "ZRANDMEMBER", "SPOP"}
SCANS = {"HSCAN", "SSCAN", "ZSCAN"}


def in_pairs(replies: list[Reply]) -> list[tuple[Reply, Reply]]:
    return list(zip(replies[::2], replies[1::2]))


def shape_of(reply: Reply) -> Any:
    kind, contents = reply
    return kind, [shape_of(each) for each in contents] if isinstance(contents, list) else (
        contents is None)


def essence(name: str, reply: Reply) -> Any:
    """Leaves out of a reply the order and the choices that a server is free to make."""
    kind, contents = reply
    if name in RANDOM and kind != "-":
        return shape_of(reply)
    if not isinstance(contents, list):
        return reply
    if name in SCANS:
        cursor, (_, found) = contents
        return cursor, sorted(found) if name == "SSCAN" else sorted(in_pairs(found))
    if name == "HGETALL":
        return kind, sorted(in_pairs(contents))
    return (kind, sorted(contents)) if name in UNORDERED else reply


class CollectionGenerator(Generator):
    """Its collections have about `size` elements."""

    def __init__(self, rng: random.Random, size: int) -> None:
        super().__init__(rng)
        self.size = size

    def rarely(self, rare: Any, usual: Any) -> Any:
        return rare if self.rng.random() < 0.06 else usual

    def key_for(self, kind: str) -> Any:
        wrong = self.pick([key for other, key in OTHERS.items() if other != kind])
        return self.rarely(wrong, self.pick(KEYS[kind]))

    def name(self) -> Any:
        number = self.rng.randrange(2 * self.size)
        odd = self.pick([b"", b"a\0\r\n", b"\xff", b"n" * 200, b"n" * 1500])
        return self.rarely(odd, b"m%d" % number if number % 3 else number - 5)

    def names(self) -> Words:
        return self.some(self.name, self.pick([1, 3, 3, 30]))

    def index(self) -> Any:
        return self.rarely(self.integer(), self.rng.randint(-self.size - 2, self.size + 2))

    def count(self) -> Any:
        return self.rarely(self.pick([-1, b"x", b"", 2**63 - 1, 2**63]), self.pick([0, 1, 2, 5]))

    def score(self) -> Any:
        return self.rarely(self.pick(SCORES), self.rng.randrange(-3, self.size))

    def any_score(self) -> Any:
        return self.rarely(self.pick(NOT_SCORES), self.score())

    def maybe(self, *words: Any) -> Words:
        cased = [self.any_case(word) if isinstance(word, str) else word for word in words]
        return cased if self.rng.random() < 0.5 else []

    def shuffled(self, *options: Words) -> Words:
        return sum(self.rng.sample(options, len(options)), [])

    def word(self, *choices: str) -> Any:
        return self.any_case(self.rarely("other", self.pick(choices)))

    def ends(self, by: str, high_first: bool = False, near: int = 0) -> Words:
        """Mostly in order. With `near`, they are that close, so that a removal leaves some."""
        low = self.rng.randrange(-3, self.size)
        high = low + self.rng.randrange(-1, near or self.size)
        if by == "SCORE":
            ends = [self.rarely(self.pick(SCORES + NOT_SCORES + [b"("]),
                                self.pick([b"", b"("]) + b"%d" % end) for end in (low, high)]
        elif by == "LEX":
            ends = [self.rarely(self.pick([b"-", b"+", b"(", b"[", b"", b"m", b"+x"]),
                                self.pick([b"[", b"("]) + end)
                    for end in sorted([b"m%d" % low, b"m%d" % high])]
        else:
            ends = [self.rarely(self.index(), end) for end in (low, high)]
        return ends[::-1] if high_first and by != "RANK" else ends

    def limit(self) -> Words:
        return self.maybe("LIMIT", self.rarely(self.integer(), self.rng.randrange(4)),
                          self.rarely(self.integer(), self.rng.randint(-1, 5)))

    def scan(self, kind: str) -> Words:
        """In one page, since the servers cut pages differently."""
        mistake = self.pick([["COUNT", 0], ["COUNT", "x"], ["MATCH"], ["TYPE", "set"]])
        pattern = self.pick([b"m1*", b"*[2-4]", b"?", b"m?", b"-*"])
        return [kind + "SCAN", self.key_for(kind), self.rarely(self.pick([b"x", 2**64]), 0),
                *self.shuffled(["COUNT", 10**6], self.maybe("MATCH", pattern)),
                *self.rarely(mistake, [])]

    def random_count(self, option: str) -> Words:
        extreme = self.pick([b"x", -2**63, 2**63 - 1, 2**62])
        count = self.rarely(extreme, self.pick([0, 1, 3, -1, -7, self.size, 5 * self.size]))
        return self.maybe(count, *self.maybe(self.word(option)))

    def on_hash(self) -> Any:
        key, field = self.key_for("H"), self.name()
        return self.pick([
            lambda: [self.pick(["HSET", "HMSET"]), key,
                     *(word for name in self.names() for word in (name, self.field_value()))],
            lambda: ["HSETNX", key, field, self.field_value()],
            lambda: [self.pick(["HGET", "HEXISTS", "HSTRLEN"]), key, field],
            lambda: [self.pick(["HMGET", "HDEL"]), key, *self.names()],
            lambda: [self.pick(["HGETALL", "HKEYS", "HVALS", "HLEN"]), key],
            lambda: ["HINCRBY", key, field, self.integer()],
            lambda: ["HINCRBYFLOAT", key, field, self.pick(FLOATS + [1, -2])],
            lambda: ["HRANDFIELD", key, *self.random_count("WITHVALUES")],
            lambda: self.scan("H"),
        ])()

    def field_value(self) -> Any:
        return self.rarely(self.value(), self.integer())

    def sources(self, kind: str) -> Words:
        return self.some(lambda: self.key_for(self.pick(kind)), 3)

    def counted(self, keys: Words) -> Words:
        return [self.rarely(self.pick([0, -1, b"x", 50]), len(keys)), *keys]

    def on_set(self) -> Any:
        key = self.key_for("S")
        combination = self.pick(["SUNION", "SINTER", "SDIFF"])
        return self.pick([
            lambda: [self.pick(["SADD", "SADD", "SREM", "SMISMEMBER"]), key, *self.names()],
            lambda: ["SISMEMBER", key, self.name()],
            lambda: [self.pick(["SMEMBERS", "SCARD"]), key],
            lambda: ["SRANDMEMBER", key, *self.random_count("WITHVALUES")],
            lambda: ["SPOP", self.rarely(OTHERS["H"], POPPED), *self.maybe(self.count())],
            lambda: self.scan("S"),
            lambda: ["SMOVE", key, self.key_for("S"), self.name()],
            lambda: [combination, *self.sources("S")],
            lambda: [combination + "STORE", self.pick(KEYS["S"]), *self.sources("S")],
            lambda: ["SINTERCARD", *self.counted(self.sources("S")),
                     *self.maybe(self.word("LIMIT"), self.count())],
        ])()

    def zadd(self) -> Words:
        options = [self.any_case(self.pick(["NX", "XX", "GT", "LT", "CH", "CH", "INCR"]))
                   for _ in range(self.pick([0, 0, 1, 1, 2, 3]))]
        pairs = [word for name in self.names() for word in (self.score(), name)]
        return ["ZADD", self.key_for("Z"), *options, *pairs[:-2], self.any_score(), pairs[-1]]

    def ranged_key(self, by: str) -> Any:
        return self.rarely(OTHERS["H"], ONE_SCORE) if by == "LEX" else self.key_for("Z")

    def on_range(self) -> Any:
        by, reverse = self.pick(["RANK", "SCORE", "LEX"]), self.pick([False, True])
        key, ends = self.ranged_key(by), self.ends(by, reverse)
        limit = self.limit() if by != "RANK" else self.rarely(self.limit(), [])
        scores = self.maybe("WITHSCORES") if by != "LEX" else self.rarely(["WITHSCORES"], [])
        choices = [[] if by == "RANK" else ["BY" + by], ["REV"] * reverse, limit]
        old_name = "Z" + "REV" * reverse + "RANGE" + ("" if by == "RANK" else "BY" + by)
        return self.pick([
            ["ZRANGE", key, *ends, *self.shuffled(*choices, scores)],
            ["ZRANGESTORE", self.pick(KEYS["Z"]), key, *ends, *self.shuffled(*choices)],
            [old_name, key, *ends, *self.shuffled(limit, scores, self.rarely(choices[0], []))],
            [old_name, key, *ends],
            ["ZREMRANGEBY" + by, key, *self.ends(by, near=4)],
            ["ZLEXCOUNT" if by == "LEX" else "ZCOUNT", key, *self.ends(by)],
        ])

    def combine_scored(self) -> Any:
        name, keys = self.pick(["ZUNION", "ZINTER", "ZDIFF"]), self.sources("ZZS")
        # No weight is negative or 0, since Redis keeps a score of -0 only in a large sorted set.
        weights = [self.rarely(self.pick([b"x", b"inf"]), self.pick([1, 2, b"0.1"])) for _ in keys]
        options = self.shuffled(self.maybe("WEIGHTS", *weights),
                                self.maybe("AGGREGATE", self.word("SUM", "MIN", "MAX")))
        options = self.rarely(options, []) if name == "ZDIFF" else options
        return self.pick([
            [name, *self.counted(keys), *options, *self.maybe("WITHSCORES")],
            [name + "STORE", self.pick(KEYS["Z"]), *self.counted(keys), *options,
             *self.rarely(["WITHSCORES"], [])],
            ["ZINTERCARD", *self.counted(keys), *self.maybe(self.word("LIMIT"), self.count())],
        ])

    def multi_pop(self, kind: str, *ends: str) -> Words:
        return [kind + "MPOP", *self.counted(self.maybe("absent") + self.sources(kind)),
                self.word(*ends), *self.maybe(self.word("COUNT"), self.count())]

    def on_sorted_set(self) -> Any:
        key = self.key_for("Z")
        return self.pick([
            self.zadd, self.zadd, self.on_range, self.on_range, self.on_range, self.on_range,
            self.combine_scored, self.combine_scored,
            lambda: ["ZINCRBY", key, self.any_score(), self.name()],
            lambda: [self.pick(["ZSCORE", "ZRANK", "ZREVRANK"]), key, self.name()],
            lambda: [self.pick(["ZREM", "ZMSCORE"]), key, *self.names()],
            lambda: self.pick([["ZCARD", key], self.scan("Z")]),
            lambda: [self.pick(["ZPOPMIN", "ZPOPMAX"]), key, *self.maybe(self.count())],
            lambda: ["ZRANDMEMBER", key, *self.random_count("WITHSCORES")],
            lambda: self.multi_pop("Z", "MIN", "MAX"),
        ])()

    def item(self) -> Any:
        return self.pick([self.name(), self.rng.randrange(3)])

    def on_list(self) -> Any:
        key = self.key_for("L")
        rank = self.rarely(self.pick([0, b"x", 2**63 - 1]), self.pick([1, 2, -1, -2]))
        return self.pick([
            lambda: [self.pick(["LPUSH", "RPUSH", "LPUSHX", "RPUSHX"]), key,
                     *self.some(self.item, 8)],
            lambda: [self.pick(["LPOP", "RPOP"]), key, *self.maybe(self.count())],
            lambda: self.pick([["LLEN", key], ["LRANGE", key, self.index(), self.index()]]),
            lambda: ["LTRIM", key, self.rarely(self.index(), 1), self.rarely(self.index(), -2)],
            lambda: self.pick([["LINDEX", key, self.index()],
                               ["LSET", key, self.index(), self.item()]]),
            lambda: ["LINSERT", key, self.word("BEFORE", "AFTER"), self.item(), self.item()],
            lambda: ["LREM", key, self.rarely(b"x", self.rng.randint(-3, 3)), self.item()],
            lambda: ["LPOS", key, self.item(), *self.shuffled(
                self.maybe(self.word("RANK"), rank), self.maybe("COUNT", self.count()),
                self.maybe("MAXLEN", self.count()))],
            lambda: ["LMOVE", key, self.key_for("L"), self.word("LEFT", "RIGHT"),
                     self.word("LEFT", "RIGHT")],
            lambda: ["RPOPLPUSH", key, self.key_for("L")],
            lambda: self.multi_pop("L", "LEFT", "RIGHT"),
        ])()

    def filling(self, kind: str, key: str) -> Words:
        makers: dict[str, tuple[str, Callable[[], Words]]] = {
            "H": ("HSET", lambda: [self.name(), self.integer()]),
            "S": ("SADD", lambda: [self.name()]),
            "Z": ("ZADD", lambda: [0 if key == ONE_SCORE else self.score(), self.name()]),
            "L": ("RPUSH", lambda: [self.item()])}
        name, make = makers[kind]
        return [name, key, *(word for _ in range(self.size) for word in make())]

    def on_any(self) -> Any:
        kind = self.pick("HSZL")
        key = self.pick(KEYS[kind])
        return self.pick([
            self.filling(kind, key), self.filling(kind, key), self.filling("Z", ONE_SCORE),
            ["DEL", key], [self.pick(["TYPE", "EXISTS", "GET", "STRLEN", "TTL"]), key],
            ["EXPIRE", key, self.lifetimes_s.pop()], ["MGET", key, OTHERS[""]],
            [self.pick(["RENAME", "RENAMENX"]), key, self.pick(KEYS[kind])],
            ["COPY", key, self.pick(KEYS[kind]), *self.maybe("REPLACE")],
        ])

    def command(self) -> Any:
        if self.rng.random() < 0.06:
            return self.on_any()
        name, *rest = self.pick([self.on_hash, self.on_set, self.on_list] * 2 +
                                [self.on_sorted_set] * 3)()
        if name not in SCANS and self.rng.random() < 0.05:
            rest = self.pick([rest[:-1], rest + [b"more"], rest + [1, 2], []])
        return [self.any_case(name), *rest]

    def commands(self, count: int) -> list[Words]:
        """They start by making every key, and end by reading each whole."""
        named = [(kind, key) for kind in KEYS for key in [*KEYS[kind], OTHERS[kind]]]
        named.append(("Z", ONE_SCORE))
        made: list[Words] = [["FLUSHALL"], ["SET", OTHERS[""], 1]]
        made += [self.filling(*each) for each in named]
        while len(made) < count:
            if len(made) % 100 == 0:
                made.append(["SUNIONSTORE", POPPED, OTHERS["S"]])
            body = self.some(self.command, 4)
            made += self.rarely([["MULTI"], *body, ["EXEC"]], body)
        return made + [[READ_WHOLE[kind][0], key, *READ_WHOLE[kind][1:]] for kind, key in named]
