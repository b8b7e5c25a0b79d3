"""Keys of every type, and a way to compare all that two caches hold."""

from typing import Any

from harness.memcached_wire import Wire
from harness.node import Node
from harness.resp import RespError

YEAR_2200_MS = 7_258_118_400_000
_READS: dict[bytes, tuple[object, ...]] = {
    b"string": ("GET",), b"hash": ("HGETALL",), b"set": ("SMEMBERS",),
    b"zset": ("ZRANGE", 0, -1, "WITHSCORES"), b"list": ("LRANGE", 0, -1)}


def store_every_type(node: Node, large: int = 1500) -> None:
    """Small and large forms, in two databases. The saves in saves/ hold these, so only add more."""
    commands: list[tuple[object, ...]] = [
        ("SET", b"\x00binary\xff", b"\r\n\x00"), ("SET", "", "empty key"), ("SET", "empty", ""),
        ("SET", "counter", 41), ("SET", "expiring", "x", "PXAT", YEAR_2200_MS)]
    for name, size in ("small", 3), ("large", large):
        commands += [
            ("HSET", f"{name}:hash", *(word for n in range(size) for word in (f"f{n}", n))),
            ("SADD", f"{name}:set", *(f"m{n}" for n in range(size))),
            ("ZADD", f"{name}:zset", "-inf", "last",
             *(word for n in range(size) for word in (n / 3, f"m{n}"))),
            ("RPUSH", f"{name}:list", *(f"e{n % 7}" for n in range(size))),
            ("PEXPIREAT", f"{name}:list", YEAR_2200_MS)]
    replies = node.pipeline([*commands, ("SELECT", 15), ("SET", "counter", "another database")])
    assert not any(isinstance(reply, RespError) for reply in replies), replies
    with Wire.logged_in(node, 30) as wire:
        wire.send(b"ms flagged 1 F77 E123456 q\r\nx\r\nmn\r\n")
        assert not wire.until_noop()


def _content(kind: bytes, reply: Any) -> Any:
    if kind == b"hash":
        return dict(zip(reply[::2], reply[1::2]))
    return set(reply) if kind == b"set" else reply


def everything(node: Node) -> dict[object, Any]:
    """Each key's type, content and expiry in whole seconds, and one memcached item's fields."""
    found: dict[object, Any] = {}
    with node.resp() as client:
        for database in 0, 15:
            client.call("SELECT", database)
            keys = client.call("KEYS", "*")
            kinds = client.pipeline([("TYPE", key) for key in keys])
            contents = client.pipeline([(_READS[kind][0], key, *_READS[kind][1:])
                                        for key, kind in zip(keys, kinds)])
            times = client.pipeline([("PEXPIRETIME", key) for key in keys])
            for key, kind, content, at in zip(keys, kinds, contents, times):
                found[database, key] = kind, _content(kind, content), round(at / 1000)
    with Wire.logged_in(node, 30) as wire:
        wire.send(b"mg flagged f c v\r\nmn\r\n")
        found["memcached"] = wire.until_noop()
    return found
