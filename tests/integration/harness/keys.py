"""Writing and reading many keys at once."""

import itertools
from typing import Any, Collection, Iterable, Iterator

from harness.cluster import Cluster
from harness.node import Node

KEYS = [f"key:{n}" for n in range(2000)]


def fill(node: Node, value: object, keys: Collection[object] = KEYS, database: int = 0) -> None:
    replies = node.pipeline([("SELECT", database), *(("SET", key, value) for key in keys)])
    assert keys and set(replies) == {b"OK"}


def batches(keys: Iterable[str], size: int = 1000) -> Iterator[list[str]]:
    remaining = iter(keys)
    while batch := list(itertools.islice(remaining, size)):
        yield batch


def fill_in_batches(node: Node, value: object, keys: Iterable[str]) -> None:
    """For more keys, or more bytes, than one pipeline should hold."""
    with node.resp() as client:
        for batch in batches(keys):
            assert client.call("MSET", *(word for key in batch for word in (key, value))) == b"OK"


def count_present(node: Node, keys: Iterable[str]) -> int:
    with node.resp() as client:
        return sum(client.call("EXISTS", *batch) for batch in batches(keys))


def values(node: Node, keys: Collection[object] = KEYS, database: int = 0) -> set[Any]:
    """The different replies to a GET of each key: a value, None for a miss, or a RespError."""
    assert keys
    return set(node.pipeline([("SELECT", database), *(("GET", key) for key in keys)])[1:])


def key_held_by(cluster: Cluster, prefix: str, *holders: Node) -> str:
    """A key whose owner, and then whose copy, are these nodes."""
    names = [node.name.encode() for node in holders]
    with cluster.live[0].resp() as client:
        return next(key for key in (f"{prefix}:{n}" for n in range(10_000))
                    if client.call("RING", "OWNERS", key)[:len(names)] == names)
