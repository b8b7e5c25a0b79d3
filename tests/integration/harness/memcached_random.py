"""Random memcached commands with edge values, for the differential test.

A command is a key and a function from that key's CAS tokens, oldest first, to bytes, because each
server has tokens of its own. What docs/compatibility.md lists as different is left out: counters
have their own keys, whose values are read only by arithmetic, since memcached pads them, and ma
has no T, which memcached loses when the number grows.
"""

import base64
import struct
import time
from random import Random
from typing import Callable

from harness import memcached_wire as mc

KEYS = [b"a", b"b", b"{t}1", b"{t}2", b"noreply", b"\xff\x01\t", b"k" * 250]
COUNTERS = [b"n1", b"n2", b"n3"]
BINARY_KEY = b"\x00 \r\n\xfe"
VALUES = [b"", b"x", b"\r\n", b"END\r\n", b"\x00\xff\x80", b"get a\r\n", b"v" * 300]
SIZES = [2047, 4096, 4097, 16383, 16384, 16385, 70000]
NUMBERS = [0, 1, 9, 10, 2**31, 2**32, 2**63 - 1, 2**63, 2**64 - 2, 2**64 - 1]
COUNTS = [b"%d" % n for n in NUMBERS] + [b"007", b" 5", b"5 ", b"+5", b"5 x", b"-1", b"5x", b"1.5",
                                         b"%d" % 2**64]
FLAGS = [0, 1, 65536, 2**31, 2**32 - 1]
MONTH = 30 * 24 * 3600
LASTING = [0, 0, 1000, 100_000, MONTH, int(time.time()) + 500_000]
EXPIRIES = LASTING * 2 + [MONTH + 1, -1]

Token = Callable[[list[int]], int]
TextCommand = tuple[bytes, Callable[[list[int]], bytes]]
BinaryCommand = tuple[bytes, Callable[[list[int], int], bytes]]  # also takes the opaque


class Commands:
    def __init__(self, random: Random) -> None:
        self.random = random
        self.pick = random.choice

    def some(self, *choices: bytes) -> list[bytes]:
        """A few of the choices, in any order."""
        return self.random.sample(choices, self.random.randint(0, min(len(choices), 5)))

    def value(self, key: bytes) -> bytes:
        if key in COUNTERS:
            return self.pick(COUNTS)
        return b"L" * self.pick(SIZES) if self.random.random() < 0.03 else self.pick(VALUES)

    def token(self) -> Token:
        """The newest token seen, an older one, or one that never was."""
        newest: list[Token] = [lambda seen: seen[-1]]
        others: list[Token] = [lambda seen: seen[len(seen) // 2], lambda _: 0, lambda _: 2**64 - 1]
        return self.pick(newest * 4 + others)

    def with_token(self, key: bytes, template: bytes, block: bytes = b"") -> TextCommand:
        token = self.token()
        return key, lambda seen: template.replace(b"<cas>", b"%d" % token(seen)) + b"\r\n" + block

    def classic(self) -> TextCommand:
        key = self.pick(KEYS + COUNTERS)
        noreply = self.pick([b"", b"", b" noreply"])
        expiry = self.pick(EXPIRIES)
        lines = [b"delete %s%s%s" % (key, self.pick([b"", b" 0"]), noreply),
                 b"touch %s %d%s" % (key, expiry, noreply)]
        verbs = [b"set", b"add", b"replace", b"cas"]
        if key in COUNTERS:
            lines += [b"%s %s %d%s" % (verb, key, self.pick(NUMBERS), noreply)
                      for verb in (b"incr", b"decr") * 2]
        else:
            keys = b" ".join([key] + self.random.choices(KEYS, k=self.pick([0, 0, 2, 30])))
            lines += [b"get " + keys, b"gets  " + keys + b" ", b"gat %d %s" % (expiry, key),
                      b"gats %d %s" % (expiry, keys)]
            verbs += [b"append", b"prepend"]
        if self.random.random() < 0.55:
            return self.with_token(key, self.pick(lines))
        verb, value = self.pick(verbs), self.value(key)
        line = b"%s %s %d %d %d%s%s" % (verb, key, self.pick(FLAGS), expiry, len(value),
                                        b" <cas>" * (verb == b"cas"), noreply)
        return self.with_token(key, line, value + b"\r\n")

    def meta(self) -> TextCommand:
        key = self.pick(KEYS + COUNTERS + [BINARY_KEY])
        word, always = (base64.b64encode(key), [b"b"]) if key == BINARY_KEY else (key, [])
        common = [b"q", b"O" + self.pick([b"", b"1", b"o" * 31])] + [b"k"] * (not always)
        ttl, vivify = b"T%d" % self.pick(LASTING), b"N%d" % self.pick(LASTING)
        counter = key in COUNTERS
        verb = self.pick([b"ms", b"ms", b"md"] + [b"ma" if counter else b"mg"] * 4)
        block, stale = b"", [b"I"] * (not counter)
        if verb == b"mg":
            flags = self.some(*common, b"v", b"c", b"f", b"s", b"t", b"u", ttl, vivify,
                              b"R%d" % self.pick([0, 500, 50_000]))
            flags = self.pick([flags] * 20 + [[b"T-1", b"c", b"v"]])
        elif verb == b"ma":
            flags = self.some(*common, b"c", b"t", vivify, b"C<cas>",
                              b"D%d" % self.pick(NUMBERS), b"J%d" % self.pick(NUMBERS),
                              b"M" + self.pick([b"I", b"+", b"D", b"-"])) + [b"v"]
            if vivify in flags and b"q" in flags:  # 1.6.18 is not quiet when it makes the key
                flags.remove(b"q")
        elif verb == b"md":
            flags = self.some(*common, *stale, ttl, b"C<cas>")
        else:
            block = self.value(key) + b"\r\n"
            word += b" %d" % (len(block) - 2)
            mode = self.pick(b"SSER" if counter else b"SSERAP")
            flags = self.some(*common, *stale, b"c", b"C<cas>", b"F%d" % self.pick(FLAGS),
                              b"T%d" % self.pick(EXPIRIES), b"M%c" % mode)
        return self.with_token(key, b" ".join([verb, word] + flags + always), block)

    def text(self) -> TextCommand:
        """Classic and meta commands, which share a connection and their items."""
        return self.pick([self.classic, self.meta])()

    def binary(self) -> BinaryCommand:
        key = self.pick(KEYS + COUNTERS + [BINARY_KEY])
        expiry = self.pick(EXPIRIES) % 2**32
        touch = struct.pack(">I", min(expiry, 2**31 - 1))
        value = self.value(key)
        choices = [
            ([mc.SET, mc.SETQ, mc.ADD, mc.ADDQ, mc.REPLACE, mc.REPLACEQ],
             struct.pack(">I", self.pick(FLAGS)) + touch, value)] * 2
        choices += [([mc.DELETE, mc.DELETEQ], b"", b""), ([mc.TOUCH], touch, b"")]
        if key in COUNTERS:
            extras = struct.pack(">QQI", self.pick(NUMBERS), self.pick(NUMBERS), expiry)
            choices += [([mc.INCR, mc.INCRQ, mc.DECR, mc.DECRQ], extras, b"")] * 3
        else:
            choices += [([mc.GET, mc.GETQ, mc.GETK, mc.GETKQ], b"", b""),
                        ([mc.GAT, mc.GATQ, mc.GATK, mc.GATKQ], touch, b""),
                        ([mc.APPEND, mc.APPENDQ, mc.PREPEND, mc.PREPENDQ], b"", value)]
        opcodes, extras, value = self.pick(choices)
        opcode = self.pick(opcodes)
        token: Token = self.token() if self.random.random() < 0.3 else lambda _: 0
        return key, lambda seen, opaque: mc.packet(opcode, key, value, extras, token(seen), opaque)
