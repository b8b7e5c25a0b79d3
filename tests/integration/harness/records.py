"""The kinds of key in a checked load: how each is read and written, and what a read may return.

A record has one writer, with one operation in flight, so its state is known exactly. The exception
is a write whose outcome is unknown, which may take effect at any later time. The record then has
two possible states, and is never written again.

To put another command under load, add a subclass to KINDS.
"""

import time
from random import Random
from typing import Any, NamedTuple, Optional

State = list[Any]  # the replies to a record's reads


class Write(NamedTuple):
    commands: list[Any]
    replies: list[Any]  # that acknowledge it
    state: State  # afterwards


class Record:
    """A command is a tuple of words for RESP, or bytes for memcached's meta protocol."""

    memcached = False
    absent: State = [None]

    def __init__(self, key: str, chance: Random) -> None:
        self.key, self.chance = key, chance
        self.state = self.absent
        self.unknown_state: Optional[State] = None
        self.writes = 0

    def reads(self) -> list[Any]:
        return [("GET", self.key)]

    def write(self) -> Optional[Write]:
        """The next write, or None if the record is only to be read for now."""
        raise NotImplementedError

    def possible(self, start: float, end: float) -> list[State]:
        """The states that a read between these Unix times may see."""
        return [self.state, *([self.unknown_state] if self.unknown_state else [])]

    def new_value(self) -> bytes:
        """One that no other write has."""
        return f"{self.key}#{self.writes}".encode().ljust(self.chance.choice([0, 100, 3000]), b".")


class WrittenOnce(Record):
    """Survives only if handover and repair carry it."""

    def write(self) -> Optional[Write]:
        value = self.new_value()
        return None if self.writes else Write([("SET", self.key, value)], [b"OK"], [value])


class Rewritten(Record):
    """Is set, deleted, and given expiry times that no test lives to see."""

    absent = [None, -2]

    def reads(self) -> list[Any]:
        return [("GET", self.key), ("EXPIRETIME", self.key)]

    def write(self) -> Write:
        old, value = self.state[0], self.new_value()
        expiry = int(time.time()) + self.chance.randrange(10**5, 10**7)
        choices = [Write([("SET", self.key, value)], [b"OK"], [value, -1]),
                   Write([("SET", self.key, value, "EXAT", expiry)], [b"OK"], [value, expiry])]
        if old:
            choices += [Write([("DEL", self.key)], [1], self.absent),
                        Write([("EXPIREAT", self.key, expiry)], [1], [old, expiry])]
        return self.chance.choice(choices)


class Expiring(Record):
    """Must be there until it expires and gone afterwards. Only then is it set again."""

    LIFE_S, SLACK_S = 1.5, 0.5
    expires = 0.0
    seen_expired = True

    def write(self) -> Optional[Write]:
        if not self.seen_expired:
            return None
        value = self.new_value()
        self.state, self.seen_expired, self.expires = self.absent, False, time.time() + self.LIFE_S
        return Write([("SET", self.key, value, "PXAT", int(self.expires * 1000))], [b"OK"], [value])

    def possible(self, start: float, end: float) -> list[State]:
        if start > self.expires + self.SLACK_S:
            self.seen_expired = True
            return [self.absent]
        return super().possible(start, end) + [self.absent] * (end > self.expires - self.SLACK_S)


class Counter(Record):
    """Shows a write that was lost or applied twice."""

    def write(self) -> Write:
        count = int(self.state[0] or 0) + 1
        return Write([("INCR", self.key)], [count], [b"%d" % count])


class Transaction(Record):
    """Two keys of one slot, which only change together."""

    absent = [[None, None]]

    def reads(self) -> list[Any]:
        return [("MGET", f"{{{self.key}}}value", f"{{{self.key}}}count")]

    def write(self) -> Write:
        _, value_key, count_key = self.reads()[0]
        value, count = self.new_value(), self.writes + 1
        return Write([("MULTI",), ("SET", value_key, value), ("INCR", count_key), ("EXEC",)],
                     [b"OK", b"QUEUED", b"QUEUED", [b"OK", count]], [[value, b"%d" % count]])


class MemcachedItem(Record):
    """Is set with client flags, incremented and deleted."""

    memcached = True
    absent = [b"EN\r\n"]

    def reads(self) -> list[Any]:
        return [b"mg %s f v\r\n" % self.key.encode()]

    def write(self) -> Write:
        def holding(flags: int, number: int) -> State:
            return [b"VA %d f%d\r\n%d\r\n" % (len(str(number)), flags, number)]

        key, flags, number = self.key.encode(), self.writes, self.chance.randrange(10**12)
        choices = [Write([b"set %s %d 0 %d\r\n%d\r\n" % (key, flags, len(str(number)), number)],
                         [b"STORED\r\n"], holding(flags, number))]
        if self.state != self.absent:
            _, _, old_flags, old = self.state[0].split()
            choices += [Write([b"delete %s\r\n" % key], [b"DELETED\r\n"], self.absent),
                        Write([b"incr %s 1\r\n" % key], [b"%d\r\n" % (int(old) + 1)],
                              holding(int(old_flags[1:]), int(old) + 1))]
        return self.chance.choice(choices)


KINDS = [WrittenOnce, Rewritten, Expiring, Counter, Transaction, MemcachedItem]
