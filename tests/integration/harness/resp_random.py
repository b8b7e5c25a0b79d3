"""Random Redis commands, with edge values and mistakes, whose replies do not depend on timing.

It keeps clear of the differences that docs/compatibility.md lists.
"""

import random
from typing import Any, Callable, Sequence

Words = list[Any]

TAGGED = [b"{t}a", b"{t}b", b"{t}c", b"{t}\x00\r\n"]
KEYS = TAGGED + [b"a", b"b", b"ab", b"abc", b"a*c", b"a-c", b"b]", b"with space", b"k" * 300]
INTEGERS = [0, 1, -1, 2, -2, 5, -5, 100, -100, 2**31, 2**63 - 1, -2**63, 2**63 - 2, -2**63 + 1]
NOT_INTEGERS = [b"", b"x", b"1.5", b" 1", b"1 ", b"+1", b"01", b"-0", b"-", 2**63, -2**63 - 1]
FLOATS = [b"1.5", b"-0.25", b"3.0e3", b"1e-20", b"-1e-20", b"1e4000", b"1e5000", b"inf", b"-inf",
          b"nan", b"0x10", b".5", b"5.", b"1e", b"0.1"]
YEAR_2200_S = 7_258_118_400
ONE_KEY = ["GET", "GET", "GETDEL", "STRLEN", "INCR", "DECR", "TYPE", "PERSIST", "TTL", "PTTL",
           "EXPIRETIME", "PEXPIRETIME"]


class Generator:
    def __init__(self, rng: random.Random) -> None:
        self.rng = rng
        # Far apart and never used twice, so that GT and LT do not depend on the time of arrival.
        self.lifetimes_s = [1000 * n for n in rng.sample(range(1, 1_000_000), 50_000)]
        self.keys = KEYS

    def pick(self, choices: Sequence[Any]) -> Any:
        return self.rng.choice(choices)

    def key(self) -> Any:
        return self.pick(self.keys)

    def some(self, make: Callable[[], Any], most: int) -> list[Any]:
        return [make() for _ in range(self.rng.randint(1, most))]

    def integer(self) -> Any:
        return self.pick(self.pick([INTEGERS, INTEGERS, INTEGERS, NOT_INTEGERS]))

    def value(self) -> Any:
        size = self.pick([0, 1, 7, 100, 5000])
        return self.pick([self.integer(), self.integer(), self.pick(FLOATS), b"\r\n+OK\r\n",
                          self.rng.randbytes(size).replace(b"\0", b"z"), b"a\0b"])

    def time(self, in_ms: bool, absolute: bool) -> Any:
        if self.rng.random() < 0.2:
            too_large = [2**63] if in_ms and absolute else [2**63 - 1]
            return self.pick([0, -1, -100, -2**63, b"soon", b"", *too_large] + [1] * absolute)
        seconds = YEAR_2200_S + 1000 * self.rng.randrange(9) if absolute else self.lifetimes_s.pop()
        return seconds * 1000 if in_ms else seconds

    def options(self, plain: list[str]) -> Words:
        words = []
        for _ in range(self.pick([0, 1, 1, 2, 2, 3])):
            word = self.pick(plain + ["EX", "PX", "EXAT", "PXAT"])
            words.append(self.any_case(word))
            if word not in plain:
                words.append(self.time(word[0] == "P", word.endswith("AT")))
        return words

    def any_case(self, word: str) -> Any:
        return self.pick([word, word.lower(), word.capitalize()])

    def pattern(self) -> bytes:
        parts = [b"a", b"b", b"c", b"?", b"*", b"*", b"[a-c]", b"[c-a]", b"[^a]", b"[ab]", b"\\*",
                 b"[\\]]", b"[", b"]", b"[a-", b"[]", b"[^", b"\\", b"{t}", b"-"]
        return b"".join(self.some(lambda: self.pick(parts), 4))

    def expire(self) -> Words:
        name = self.pick(["EXPIRE", "PEXPIRE", "EXPIREAT", "PEXPIREAT"])
        options = [self.pick(["NX", "xx", "GT", "lt", "GT", "LT", "other"])
                   for _ in range(self.pick([0, 0, 1, 1, 2]))]
        return [name, self.key(), self.time(name[0] == "P", name.endswith("AT")), *options]

    def pairs(self, keys: list[bytes]) -> Words:
        return sum(self.some(lambda: [self.pick(keys), self.value()], 4), [])

    def on_keys(self) -> Any:
        key, value = self.key(), self.value()
        return self.pick([
            lambda: [self.pick(ONE_KEY), key],
            lambda: [self.pick(ONE_KEY), key],
            lambda: ["SET", key, value],
            lambda: ["SET", key, value, *self.options(["NX", "XX", "GET", "KEEPTTL", "PERSIST"])],
            lambda: ["GETEX", key, *self.options(["PERSIST", "NX"])],
            lambda: [self.pick(["GETSET", "SETNX", "APPEND", "INCRBYFLOAT"]), key, value],
            lambda: ["INCRBYFLOAT", key, self.pick(FLOATS)],
            lambda: ["SETEX", key, self.time(False, False), value],
            lambda: ["PSETEX", key, self.time(True, False), value],
            lambda: [self.pick(["INCRBY", "DECRBY"]), key, self.integer()],
            lambda: [self.pick(["GETRANGE", "SUBSTR"]), key, self.integer(), self.integer()],
            lambda: ["SETRANGE", key, self.pick([0, 1, 3, 200, -1, 2**31, b"x"]),
                     self.pick([b"", b"7", b"xyz"])],
            lambda: [self.pick(["MGET", "DEL", "UNLINK", "EXISTS", "TOUCH"]),
                     *self.some(self.key, self.pick([1, 3, 40]))],
            lambda: ["MSET", *self.pairs(self.keys)],
            lambda: ["MSETNX", *self.pairs(TAGGED)],
            lambda: [self.pick(["RENAME", "RENAMENX"]), self.pick(TAGGED), self.pick(TAGGED)],
            self.expire,
        ])()

    def other(self) -> Any:
        return self.pick([
            ["PING"], ["PING", self.value()], ["PING", 1, 2], ["ECHO", self.value()],
            ["SELECT", self.pick([0, 0, 1, 15, 16, -1, b"x"])], ["UNWATCH"], ["DISCARD"], ["EXEC"],
            ["NOSUCH", "a", 1], ["CLIENT", "NOSUCH"], ["CLIENT"], ["CLIENT", "GETNAME"],
            ["CLIENT", "SETNAME", self.pick([b"", b"name", b"a b"])], ["CLIENT", "ID", 1],
            ["CONFIG", "GET", "appendonly"], ["CONFIG", "GET", "nosuch"], ["CONFIG", "GET"],
            ["AUTH", "x"], ["AUTH", "default", "x"], ["AUTH", "other", "x"], ["AUTH", 1, 2, 3],
            ["HELLO", self.pick([1, 4, b"x"])], ["HELLO", 3, "nosuch"], ["CLUSTER", "INFO"],
            ["COMMAND", "GETKEYS", "MSET", "a", 1, "b", 2], ["COMMAND", "GETKEYS", "ECHO", 1],
            ["SCAN", "x"], ["SCAN", 0, "COUNT", self.pick([0, b"x"])], ["SCAN", 0, "MATCH"],
            ["FLUSHDB", "nosuch"], ["EXEC", "now"],
        ])

    def sweep(self) -> Any:
        return self.pick([["KEYS", self.pattern()], ["KEYS", self.pattern()], ["KEYS", "*"],
                          ["DBSIZE"], self.pick([["FLUSHDB"], ["FLUSHALL", "async"]])])

    def command(self) -> Any:
        chance = self.rng.random()
        if chance < 0.005:
            return self.sweep()
        if chance < 0.1:
            return self.other()
        name, *rest = self.on_keys()
        if chance < 0.13 and name not in ("RENAME", "RENAMENX"):
            rest = self.pick([rest[:-1], rest + [self.key()], []])
        return [self.any_case(name), *rest]

    def transaction(self) -> list[Words]:
        body = self.some(self.command, 6) + self.pick([[]] * 9 + [[["MULTI"]], [["WATCH", "a"]]])
        return [["MULTI"], *body, [self.pick(["EXEC"] * 8 + ["DISCARD", "RESET"])], ["UNWATCH"]]

    def watched_transaction(self) -> list[Words]:
        self.keys = TAGGED
        key = self.key()
        commands = [["SET", key, 1], ["WATCH", key], self.on_keys(), ["MULTI"],
                    *self.some(self.on_keys, 3), ["SELECT", self.pick([0, 1])], ["EXEC"]]
        self.keys = KEYS
        return commands

    def commands(self, count: int) -> list[Words]:
        made: list[Words] = []
        while len(made) < count:
            chance = self.rng.random()
            if chance < 0.9:
                made.append(self.command())
            else:
                made += self.transaction() if chance < 0.95 else self.watched_transaction()
        return made
