"""The same random commands go to a cluster and to Debian's redis-server, and the replies agree.

TEST_SEED in the environment chooses other commands.
"""

import os
import random
import time

import pytest
from harness.collection_random import CollectionGenerator, essence
from harness.resp_random import Generator
from harness.resp_wire import Wire, encode

SEED = int(os.environ.get("TEST_SEED", 1))
# These errors go on to name each server's own limit.
OWN_WORDING = b"ERR string exceeds maximum allowed size"
UNIT_S = {"TTL": 1, "PTTL": 0.001, "EXPIRETIME": 1, "PEXPIRETIME": 0.001}


def as_inline(command):
    def quoted(word):
        data = word if isinstance(word, bytes) else str(word).encode()
        if data.isalnum():
            return data
        if all(32 <= byte < 127 and byte != 92 for byte in data):
            return b"'%s'" % data.replace(b"'", b"\\'")
        return b'"%s"' % b"".join(b"\\x%02x" % byte for byte in data)
    return b" \t".join(map(quoted, command)) + b"\r\n"


def split(data, rng):
    pieces, at = [], 0
    while at < len(data):
        size = rng.choice([1, 1, 2, 3, 10, 50, 500])
        pieces.append(data[at:at + size])
        at += size
    return pieces


def agree(command, ours, theirs, queued, slack_s):
    name = command[0].upper()
    if essence(name, ours) == essence(name, theirs):
        return True
    if ours[0] != theirs[0] or None in (ours[1], theirs[1]):
        return False
    if ours[0] == "-":
        # A client's bytes in an error are escaped here, and blanked or cut there.
        quotes = ours[1].startswith(b"ERR Unsupported option")
        size = len(b"ERR Unsupported option") if quotes else len(OWN_WORDING)
        return (quotes or ours[1].startswith(OWN_WORDING)) and ours[1][:size] == theirs[1][:size]
    if name in UNIT_S:
        return min(ours[1], theirs[1]) > 0 and abs(ours[1] - theirs[1]) * UNIT_S[name] <= slack_s
    if name == "KEYS":
        return sorted(ours[1]) == sorted(theirs[1])
    return name == "EXEC" and len(ours[1]) == len(theirs[1]) == len(queued) and all(
        agree(*each, [], slack_s) for each in zip(queued, ours[1], theirs[1]))


def compare(commands, ours, theirs, slack_s):
    queued = []
    for index, (command, our, their) in enumerate(zip(commands, ours, theirs)):
        assert agree(command, our, their, queued, slack_s), (
            f"TEST_SEED={SEED}: {command} gave {our}, not {their}, after "
            f"{str(commands[max(index - 8, 0):index])[-2000:]}")
        if their == ("+", b"QUEUED"):
            queued.append(command)
        elif command == ["MULTI"] and their[0] == "+":
            queued = []


@pytest.mark.sanitize
@pytest.mark.parametrize("node_index, version, form", [
    (0, 2, "whole"), (1, 3, "whole"), (2, 2, "split"), (0, 3, "split"), (1, 2, "inline")])
def test_replies_agree(cluster, connect_to_redis, node_index, version, form):
    print(f"TEST_SEED={SEED}")
    rng = random.Random(f"{SEED} {version} {form}")
    generator = Generator(rng)
    started = time.monotonic()
    with Wire(cluster[node_index].socket()) as ours, connect_to_redis() as theirs:
        for server in (ours, theirs):
            assert server.call("FLUSHALL") == ("+", b"OK")
        for _ in range(6):
            for server in (ours, theirs):
                assert server.call("HELLO", version)[0] == "*%"[version - 2]
            commands = generator.commands(400)
            if form == "inline":
                data = b"\r\n" + b"".join(as_inline(c) if len(str(c)) < 9000 else encode(*c)
                                          for c in commands)
            else:
                data = b"".join(encode(*command) for command in commands)
            pieces = [data] if form == "whole" else split(data, rng)
            replies = ours.exchange(pieces, len(commands)), theirs.exchange([data], len(commands))
            compare(commands, *replies, slack_s=time.monotonic() - started + 1)


def collection_commands(redis):
    def listed(category):
        reply = redis.call("COMMAND", "LIST", "FILTERBY", "ACLCAT", category)
        return {name.decode().upper() for _, name in reply[1]}
    names = set().union(*map(listed, ["hash", "set", "sortedset", "list"]))
    return names - listed("blocking") - {"SORT", "SORT_RO"}


@pytest.mark.asan
@pytest.mark.parametrize("version", [2, 3])
def test_collection_replies_agree(cluster, connect_to_redis, version):
    print(f"TEST_SEED={SEED}")
    rng = random.Random(f"{SEED} {version}")
    refused, answered = set(), set()
    started = time.monotonic()
    # The sizes are packed, about to change form, and several levels deep.
    for index, (size, count) in enumerate([(4, 5000), (20, 4000), (110, 3000), (1200, 600)]):
        commands = CollectionGenerator(rng, size).commands(count)
        data = [b"".join(encode(*command) for command in commands)]
        with Wire(cluster[index % 3].socket()) as ours, connect_to_redis() as theirs:
            for server in (ours, theirs):
                assert server.call("HELLO", version)[0] == "*%"[version - 2]
            replies = ours.exchange(data, len(commands)), theirs.exchange(data, len(commands))
        compare(commands, *replies, slack_s=time.monotonic() - started + 1)
        for command, (kind, contents) in zip(commands, replies[0]):
            if contents and contents != b"QUEUED":
                (refused if kind == "-" else answered).add(command[0].upper())
    with connect_to_redis() as theirs:
        names = collection_commands(theirs)
    assert len(names) == 82 and not names - answered and not names - refused
