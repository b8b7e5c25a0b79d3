"""Collections that are changed at random, beside a model of what each must hold and answer.

Most changes would show if they were made twice, or not at all.
"""

import abc
import itertools
import random
from typing import Any

from harness.busy import Command
from harness.resp import Resp

# A command, and the reply that it must get.
Change = tuple[Command, object]


class Model(abc.ABC):
    """It stays near `size` elements of about `element_bytes`, and never becomes empty."""

    TYPE: str
    LENGTH: str

    def __init__(self, key: str, size: int, element_bytes: int, rng: random.Random) -> None:
        self.key, self.size, self.rng = key, size, rng
        self.elements: list[bytes] = []
        self._element_bytes = element_bytes
        self._serial = itertools.count()

    def __repr__(self) -> str:
        return f"<{self.TYPE} {self.key} of {len(self.elements)}>"

    def fresh(self) -> bytes:
        """An element that it has never had."""
        return (b"%d\0" % next(self._serial)).ljust(self._element_bytes, self.rng.randbytes(1))

    @abc.abstractmethod
    def add(self, count: int) -> Change:
        """Like remove and alter, this changes the model, and returns the change to be sent."""

    @abc.abstractmethod
    def remove(self) -> Change:
        pass

    @abc.abstractmethod
    def alter(self) -> Change:
        pass

    @abc.abstractmethod
    def _stored_and_expected(self, client: Resp) -> tuple[list[Any], list[Any]]:
        pass

    def _grow(self, count: int) -> list[bytes]:
        added = [self.fresh() for _ in range(count)]
        self.elements += added
        return added

    def _take(self) -> bytes:
        return self.elements.pop(self.rng.randrange(len(self.elements)))

    def next_change(self) -> Change:
        if self.rng.random() < 0.3:
            return self.alter()
        if len(self.elements) > max(2, self.size + self.rng.randint(-3, 3)):
            return self.remove()
        return self.add(self.rng.randint(1, 2))

    def create(self, client: Resp) -> None:
        while len(self.elements) < self.size:
            command, reply = self.add(min(500, self.size - len(self.elements)))
            assert client.call(*command) == reply, self

    def change(self, client: Resp, count: int = 1) -> None:
        changes = [self.next_change() for _ in range(count)]
        replies = client.pipeline([command for command, _ in changes])
        for (command, expected), reply in zip(changes, replies):
            assert reply == expected, f"{command[0]} on {self}: {reply!r:.200}"

    def check(self, client: Resp) -> None:
        assert client.pipeline([("TYPE", self.key), (self.LENGTH, self.key)]) == [
            self.TYPE.encode(), len(self.elements)], self
        for at, (stored, expected) in enumerate(
                itertools.zip_longest(*self._stored_and_expected(client))):
            assert stored == expected, f"{self} has {stored!r:.60} at {at}, not {expected!r:.60}"


class Hash(Model):
    TYPE, LENGTH = "hash", "HLEN"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.values: dict[bytes, bytes] = {}

    def add(self, count: int) -> Change:
        values = [self.fresh() for _ in range(count)]
        added = {b"field " + value.partition(b"\0")[0]: value for value in values}
        self.elements += added
        self.values.update(added)
        return ("HSET", self.key, *itertools.chain(*added.items())), count

    def remove(self) -> Change:
        field = self._take()
        del self.values[field]
        return ("HDEL", self.key, field), 1

    def alter(self) -> Change:
        field = self.rng.choice(self.elements[:10])
        if not self.values[field].isdigit():
            self.values[field] = b"0"
            return ("HSET", self.key, field, 0), 0
        number = int(self.values[field]) + 7
        self.values[field] = b"%d" % number
        return ("HINCRBY", self.key, field, 7), number

    def _stored_and_expected(self, client: Resp) -> tuple[list[Any], list[Any]]:
        words = client.call("HGETALL", self.key)
        return sorted(zip(words[::2], words[1::2])), sorted(self.values.items())


class Set(Model):
    TYPE, LENGTH = "set", "SCARD"

    def add(self, count: int) -> Change:
        return ("SADD", self.key, *self._grow(count)), count

    def remove(self) -> Change:
        return ("SREM", self.key, self._take()), 1

    def alter(self) -> Change:
        return ("SADD", self.key, self.rng.choice(self.elements), *self._grow(1)), 1

    def _stored_and_expected(self, client: Resp) -> tuple[list[Any], list[Any]]:
        return sorted(client.call("SMEMBERS", self.key)), sorted(self.elements)


class SortedSet(Model):
    TYPE, LENGTH = "zset", "ZCARD"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.scores: dict[bytes, int] = {}

    def add(self, count: int) -> Change:
        added = {member: self.rng.randint(-500, 500) for member in self._grow(count)}
        self.scores.update(added)
        return ("ZADD", self.key, *itertools.chain(*zip(added.values(), added))), count

    def remove(self) -> Change:
        if self.rng.random() < 0.2:
            score, member = min(zip(self.scores.values(), self.scores))
            self.elements.remove(member)
            del self.scores[member]
            return ("ZPOPMIN", self.key), [member, b"%d" % score]
        member = self._take()
        del self.scores[member]
        return ("ZREM", self.key, member), 1

    def alter(self) -> Change:
        member, step = self.rng.choice(self.elements), self.rng.randint(1, 300)
        self.scores[member] += step
        return ("ZINCRBY", self.key, step, member), b"%d" % self.scores[member]

    def _stored_and_expected(self, client: Resp) -> tuple[list[Any], list[Any]]:
        words = client.call("ZRANGE", self.key, 0, -1, "WITHSCORES")
        return (list(zip(map(int, words[1::2]), words[::2])),
                sorted(zip(self.scores.values(), self.scores)))


class List(Model):
    TYPE, LENGTH = "list", "LLEN"

    def add(self, count: int) -> Change:
        if self.rng.random() < 0.5:
            return ("RPUSH", self.key, *self._grow(count)), len(self.elements)
        added = [self.fresh() for _ in range(count)]
        self.elements[:0] = reversed(added)
        return ("LPUSH", self.key, *added), len(self.elements)

    def remove(self) -> Change:
        command = self.rng.choice(["LPOP", "RPOP", "LREM", "LTRIM"])
        if command == "LREM":
            return (command, self.key, 1, self._take()), 1
        element = self.elements.pop(-1 if command == "RPOP" else 0)
        if command == "LTRIM":
            return (command, self.key, 1, -1), b"OK"
        return (command, self.key), element

    def alter(self) -> Change:
        at, element = self.rng.randrange(len(self.elements)), self.fresh()
        if self.rng.random() < 0.5:
            self.elements[at] = element
            return ("LSET", self.key, at, element), b"OK"
        self.elements.insert(at, element)
        return ("LINSERT", self.key, "BEFORE", self.elements[at + 1], element), len(self.elements)

    def _stored_and_expected(self, client: Resp) -> tuple[list[Any], list[Any]]:
        return client.call("LRANGE", self.key, 0, -1), self.elements


KINDS: list[type[Model]] = [Hash, Set, SortedSet, List]
