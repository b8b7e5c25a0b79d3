"""Sends lists of commands, and measures what they cost the servers."""

import socket

from harness import Resp, RespError

from drivers import servers

Command = tuple[object, ...]

_BATCH = 500


def send(port: int, commands: list[Command], depth: int = _BATCH) -> None:
    with Resp(socket.create_connection((servers.HOST, port), 60)) as client:
        for start in range(0, len(commands), depth):
            for reply in client.pipeline(commands[start:start + depth]):
                if isinstance(reply, RespError):
                    raise RuntimeError(f"{commands[start][0]} failed: {reply}")


def cpu_seconds(target: servers.Target, commands: list[Command], depth: int = _BATCH) -> float:
    """For each command, with an equal share of them through each node. Pairs stay together."""
    share = len(commands) // len(target.ports) // 2 * 2
    before = target.cpu_seconds()
    for number, port in enumerate(target.ports):
        send(port, commands[number * share:(number + 1) * share], depth)
    return (target.cpu_seconds() - before) / (share * len(target.ports))
