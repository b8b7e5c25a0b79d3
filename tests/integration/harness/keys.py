"""Writing and reading many keys at once."""

from typing import Any, Collection

from harness.node import Node

KEYS = [f"key:{n}" for n in range(2000)]


def fill(node: Node, value: object, keys: Collection[object] = KEYS, database: int = 0) -> None:
    replies = node.pipeline([("SELECT", database), *(("SET", key, value) for key in keys)])
    assert keys and set(replies) == {b"OK"}


def values(node: Node, keys: Collection[object] = KEYS, database: int = 0) -> set[Any]:
    """The different replies to a GET of each key: a value, None for a miss, or a RespError."""
    assert keys
    return set(node.pipeline([("SELECT", database), *(("GET", key) for key in keys)])[1:])
