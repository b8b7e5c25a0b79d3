"""Hashes, sets, sorted sets and lists keep the promises that strings do."""

import contextlib
import itertools
import json
import socket
import time
from pathlib import Path

import pytest
from harness import (MIB, SANITIZED, Resp, RespError, program, release, run, wait_not_before,
                     wait_until)
from harness import memcached_wire as mc
from harness.busy import Busy, seeded, transaction
from harness.collection_models import KINDS, Hash, List
from harness.keys import key_held_by
from harness.native_client import Client, pb

# A busy machine must not turn a slow request into an error.
PATIENT = {"request_timeout": "30s"}

# Elements, and the bytes of each. Those of BORDERLINE keep crossing from small to large.
SMALL, BORDERLINE, LARGE, HUGE = (8, 10), (127, 10), (1000, 20), (3000, 1000)
MEMORY = 32 * MIB
WRONG_TYPE = "not a string"


def create(cluster, name, shapes, *holders):
    """One collection of each type and shape."""
    rng, models = seeded(name), []
    with cluster.live[0].resp() as client:
        for kind, shape in itertools.product(KINDS, shapes):
            key = key_held_by(cluster, f"{name}:{kind.TYPE}:{shape[0]}", *holders)
            models.append(kind(key, *shape, rng))
            models[-1].create(client)
    return models


def check(node, *groups):
    with node.resp() as client:
        for model in itertools.chain(*groups):
            model.check(client)


@contextlib.contextmanager
def changing(groups, nodes):
    """Changes each group of collections without a break, through each of the nodes in turn."""
    def changer(models, clients):
        turns = itertools.cycle(itertools.product(clients, models))

        def step():
            client, model = next(turns)
            model.change(client, 4)
        return step

    with contextlib.ExitStack() as stack:
        busy = Busy([changer(models, [stack.enter_context(node.resp()) for node in nodes])
                     for models in groups])
        with busy.running():
            yield lambda: busy.wait_for_turns(len(nodes) * max(map(len, groups)))


def around_the_third_node(cluster):
    """Collections that it owns, that it has a copy of, and that it does not hold."""
    first, second, third = cluster
    return [create(cluster, "owned", [SMALL, BORDERLINE, LARGE, HUGE], third, first),
            create(cluster, "copied", [SMALL, BORDERLINE, LARGE, HUGE], first, third),
            create(cluster, "apart", [SMALL, BORDERLINE, LARGE], second, first)]


def check_owners_and_copies(cluster, groups):
    check(cluster.live[-1], *groups)
    cluster[0].kill()
    cluster.wait_settled()
    check(cluster[1], *groups)


def leave(node):
    assert node.stop() == 0


@pytest.mark.parametrize("event", [
    pytest.param("kill", marks=pytest.mark.asan), pytest.param("join", marks=pytest.mark.sanitize),
    "leave"])
def test_changing_collections_stay_exact(make_cluster, event):
    cluster = make_cluster(3, **PATIENT)
    groups = around_the_third_node(cluster)
    with changing(groups, cluster[:2]) as wait_for_changes:
        wait_for_changes()
        {"kill": cluster[2].kill, "join": cluster.add, "leave": lambda: leave(cluster[2])}[event]()
        cluster.wait_settled()
        wait_for_changes()
    if event == "join":
        assert any(cluster.owner(model.key) is cluster[3] and model.size == HUGE[0]
                   for model in itertools.chain(*groups))
    check_owners_and_copies(cluster, groups)


def test_changing_collections_stay_exact_through_a_healed_partition(lab):
    """Each is changed on one side only, which holds it, so the merge has no cause to drop one."""
    cluster = lab.cluster(3, **PATIENT)
    near, _, far = cluster
    groups = around_the_third_node(cluster)
    theirs = (create(cluster, "far-owned", [SMALL, LARGE], far, near)
              + create(cluster, "far-copied", [SMALL, LARGE], near, far))
    unwritten = create(cluster, "unwritten", [SMALL, LARGE], far, near)
    lab.split(far, cluster)  # a write that was in flight now could run on both sides
    with changing(groups, cluster[:2]) as wait_for_changes:
        with changing([theirs], [far]) as wait_for_theirs:
            wait_for_theirs()
        wait_for_changes()
        lab.cut()
        cluster.wait_settled()
        wait_for_changes()
    with changing([theirs, unwritten], cluster) as wait_for_changes:
        wait_for_changes()
    check_owners_and_copies(cluster, [*groups, theirs, unwritten])


def filler(kind, size, element_bytes):
    """Returns a function that gives the request to add the same elements to any key."""
    (name, _, *words), _ = kind("", size, element_bytes, seeded(kind.TYPE)).add(size)
    elements = Resp.encode(*words).partition(b"\r\n")[2]
    return lambda key: b"*%d\r\n%s%s" % (
        len(words) + 2, Resp.encode(name, key).partition(b"\r\n")[2], elements)


def send(client, requests):
    client.socket.sendall(b"".join(requests))
    return [client.read() for _ in requests]


@contextlib.contextmanager
def staying_near_the_limit(cluster, most_bytes=MEMORY + 16 * MIB):
    empty = [node.memory_bytes() for node in cluster]
    yield
    grown = [node.memory_bytes("VmHWM") - before for node, before in zip(cluster, empty)]
    print(f"the nodes grew by at most {[size // MIB for size in grown]} MiB")
    assert max(cluster.figures("memory_used_bytes")) <= MEMORY
    assert SANITIZED or max(grown) < most_bytes


def test_collections_that_overfill_the_cache_are_evicted_whole(make_cluster):
    """Each shape replaces the one before, so memory that is freed must be fit for another use."""
    cluster = make_cluster(2, memory=MEMORY, **PATIENT)
    fragmented = 1.3 * MEMORY + 24 * MIB  # see "Objects" in docs/store.md
    with staying_near_the_limit(cluster, fragmented), cluster[0].resp() as client:
        for size, element_bytes in (20, 60), (2000, 30), (300, 1000):
            fillers = [filler(kind, size, element_bytes) for kind in KINDS]
            keys = [f"{size}:{n}" for n in range(3 * MEMORY // (size * element_bytes))]
            step = max(1, MIB // 2 // (size * element_bytes))
            for start in range(0, len(keys), step):
                assert set(send(client, [fillers[n % 4](key) for n, key in enumerate(
                    keys[start:start + step], start)])) == {size}
            sample = list(enumerate(keys))[::-(1 + len(keys) // 1000 * 2)]
            lengths = client.pipeline([(KINDS[n % 4].LENGTH, key) for n, key in sample])
            assert set(lengths) == {0, size} and lengths[0] == size
            assert min(cluster.figures("memory_used_bytes")) > MEMORY / 2
    assert min(cluster.figures("evictions")) > 0


def test_collections_that_grow_in_place_count_against_the_limit(make_cluster):
    cluster = make_cluster(2, memory=MEMORY, **PATIENT)
    with staying_near_the_limit(cluster), cluster[0].resp() as client:
        models = [kind(kind.TYPE, 0, 1000, seeded(kind.TYPE)) for kind in KINDS]
        for _ in range(3 * MEMORY // (40 * 20 * 1000)):
            additions = [model.add(20)[0] for model in models]
            replies = client.pipeline([(name, f"{key}:{n}", *words)
                                       for name, key, *words in additions for n in range(10)])
            assert [reply for reply in replies if not isinstance(reply, int)] == []
    assert min(cluster.figures("evictions")) > 0


def test_one_collection_cannot_outgrow_the_limit(make_cluster):
    cluster = make_cluster(2, memory=MEMORY, **PATIENT)
    with staying_near_the_limit(cluster), cluster[0].resp() as client:
        request, length = filler(List, 200, 1000)("endless"), 0
        for _ in range(3 * MEMORY // len(request)):
            [reply] = send(client, [request])
            if isinstance(reply, RespError):
                assert client.call("LLEN", "endless") in (length, 0)
            else:
                assert reply in (length + 200, 200)  # it may have been evicted, but only whole
                length = reply
        assert client.call("SET", "other", 1) == b"OK"


def test_collections_expire_whole_and_unread_on_owners_and_copies(make_cluster):
    cluster = make_cluster(2, **PATIENT)
    models = create(cluster, "brief", [SMALL, LARGE, HUGE])
    lasting = create(cluster, "lasting", [SMALL])
    assert min(cluster.figures("memory_used_bytes")) > 4 * HUGE[0] * HUGE[1]
    with cluster[1].resp() as client:
        for model in models:
            assert client.call("EXPIRE", model.key, 600) == 1
            model.change(client, 10)
            assert 0 < client.call("TTL", model.key) <= 600
            model.check(client)
        earliest = time.monotonic() + 0.49
        assert set(client.pipeline([("PEXPIRE", model.key, 500) for model in models])) == {1}
        wait_not_before(earliest, lambda: cluster.figures("items") == [len(lasting)] * 2, "expiry")
        wait_until(lambda: max(cluster.figures("memory_used_bytes")) < MIB, "the memory to be free")
        for model in models:
            assert client.call(model.LENGTH, model.key) == 0
            again = type(model)(model.key, *SMALL, model.rng)
            again.create(client)
            again.check(client)
            assert client.call("TTL", model.key) == -1
    check(cluster[0], lasting)


def is_oom(reply):
    return isinstance(reply, RespError) and "OOM " in str(reply)


@pytest.mark.asan
def test_without_eviction_a_write_that_does_not_fit_changes_nothing(make_cluster):
    cluster = make_cluster(2, memory="16mb", eviction="none", **PATIENT)
    models = (create(cluster, "near", [SMALL, (300, 1000)], cluster[0])
              + create(cluster, "far", [SMALL, (300, 1000)], cluster[1]))
    stored = []
    with cluster[0].resp() as client:
        for size in 200, 10:
            request = filler(Hash, size, 1000)
            for key in (f"filler:{size}:{n}" for n in range(2000)):
                [reply] = send(client, [request(key)])
                if reply != size:
                    break
                stored.append(key)
            assert is_oom(reply) and client.call("EXISTS", key) == 0
        assert min(cluster.figures("memory_used_bytes")) > 0.6 * 16 * MIB

        for model in models:
            too_much, _ = type(model)(model.key, 0, 900, model.rng).add(800)
            assert is_oom(client.pipeline([too_much])[0]), model
            script = "return redis.call(ARGV[1], KEYS[1], unpack(ARGV, 2))"
            assert is_oom(client.pipeline([("EVAL", script, 1, model.key, too_much[0],
                                            *too_much[2:])])[0]), model
            if model.size > SMALL[0]:
                assert is_oom(client.pipeline([("COPY", model.key, "copy")])[0]), model
            model.check(client)
        assert client.call("EXISTS", "copy") == 0

        for model in models:  # what adds nothing goes on
            command, reply = model.remove()
            assert client.call(*command) == reply
        assert client.call("EXISTS", *stored) == len(stored)
        assert cluster.figures("evictions") == [0, 0]
        assert client.call("DEL", *stored[:20]) == 20
        wait_until(lambda: send(client, [filler(Hash, 200, 1000)("again")]) == [200], "room")
    check_owners_and_copies(cluster, [models])


def test_a_change_to_a_large_collection_sends_few_bytes(lab):
    cluster = lab.cluster(3, **PATIENT)
    owner, copy, entry = cluster
    models = create(cluster, "large", [(20_000, 100)], owner, copy)
    counter = key_held_by(cluster, "counter", copy)
    script = "return redis.call(ARGV[1], KEYS[1], unpack(ARGV, 2))"
    ways = {
        "alone": lambda command: client.call(*command),
        "in a script": lambda command: client.call("EVAL", script, 1, command[1], command[0],
                                                   *command[2:]),
        "with an expiry": lambda command: transaction(
            client, [command, ("EXPIRE", command[1], 600)])[0],
        "across slots": lambda command: transaction(client, [command, ("INCR", counter)])[0],
        "in a script across slots": lambda command: client.call(
            "EVAL", script, 2, command[1], counter, command[0], *command[2:]),
    }
    changes, sent = 25, {}
    with entry.resp() as client:
        for model, (way, run_one) in itertools.product(models, ways.items()):
            with lab.recording() as recording:
                for _ in range(changes):
                    command, reply = model.next_change()
                    assert run_one(command) == reply
                sent[model.TYPE, way] = sum(len(packet.payload) for packet in recording.packets()
                                            if packet.protocol == socket.IPPROTO_TCP) // changes
    print(f"bytes between all nodes for each change to 2 MB: {sent}")
    assert not {case: size for case, size in sent.items() if not 100 < size < 4000}
    check_owners_and_copies(cluster, [models])


@pytest.fixture(scope="module")
def not_strings(cluster):
    return create(cluster, "typed", [SMALL, LARGE], cluster[1])


@pytest.mark.asan
def test_memcached_clients_never_see_or_damage_a_collection(cluster, not_strings):
    cluster[0].command("MSET", "a", 1, "b", 2)
    for node, model in itertools.product(cluster[:2], not_strings):
        key = model.key.encode()
        with mc.Wire.to(node) as text, mc.Wire.to(node) as binary:
            for request in (b"get %s", b"gat 1 %s", b"mg %s v", b"incr %s 1", b"ma %s",
                            b"append %s 0 0 1\r\nx", b"prepend %s 0 0 1\r\nx",
                            b"gets %s", b"gat -1 %s", b"mg %s", b"md %s I", b"ms %s 1 MA\r\nx"):
                line = text.line(request % key + b"\r\n").decode()
                assert line.startswith("CLIENT_ERROR ") and WRONG_TYPE in line, request
            assert text.line(b"add %s 0 0 1\r\nx\r\n" % key) == b"NOT_STORED"
            assert text.text(b"get a %s b\r\n" % key) == (
                b"VALUE a 0 1\r\n1\r\nVALUE b 0 1\r\n2\r\nEND\r\n")
            for request in (mc.packet(mc.GET, key), mc.packet(mc.GETK, key),
                            mc.packet(mc.GAT, key, extras=b"\0\0\0\1"),
                            mc.packet(mc.INCR, key, extras=bytes(20)),
                            mc.packet(mc.APPEND, key, b"x"), mc.packet(mc.PREPEND, key, b"x")):
                response = binary.response(request)
                assert response.status == mc.INVALID and WRONG_TYPE in response.value.decode()
            assert text.text(b"mg %s v q\r\n" % key) == b""
            assert binary.responses(mc.packet(mc.GETKQ, key)) == []
            assert node.command("TTL", key) == -1
            assert text.line(b"touch %s 0\r\n" % key) == b"TOUCHED"
    check(cluster[2], not_strings)


@pytest.mark.asan
def test_the_native_protocol_and_ringctl_say_that_a_key_is_no_string(cluster, not_strings):
    for node, model in itertools.product(cluster[:2], not_strings):
        with Client(node.socket()) as client:
            key = model.key.encode()
            for reply in (client.get(key), client.call(increment={"key": key, "delta": 1})):
                assert reply.status == pb.STATUS_WRONG_TYPE and WRONG_TYPE in reply.error
                assert not reply.value
    for model in not_strings:
        done = ringctl(cluster[0], "get", model.key)
        assert (done.returncode, done.stdout) == (3, "") and WRONG_TYPE in done.stderr
    assert WRONG_TYPE in json.loads(ringctl(cluster[0], "--json", "get", model.key).stdout)["error"]
    assert cluster[1].name in ringctl(cluster[0], "locate", model.key, check=True).stdout
    check(cluster[2], not_strings)


def ringctl(node, *words, **more):
    return run(program("ringctl"), "--server", node.address, "--timeout=50s", *words, **more)


@pytest.mark.asan
def test_every_protocol_replaces_and_deletes_a_collection(cluster):
    node = cluster[0]
    with mc.Wire.to(node) as text, Client(node.socket()) as native:
        ways = [
            (lambda key: text.line(mc.set_line(key, b"text")) == b"STORED", b"text"),
            (lambda key: native.set(key, b"text").status == pb.STATUS_OK, b"text"),
            (lambda key: ringctl(node, "set", key.decode(), "text", check=True), b"text"),
            (lambda key: text.line(b"delete %s\r\n" % key) == b"DELETED", None),
            (lambda key: native.call(delete={"key": key}).status == pb.STATUS_OK, None),
            (lambda key: ringctl(node, "del", key.decode(), check=True), None)]
        for number, (write, left) in enumerate(ways):
            for model in create(cluster, f"replaced{number}", [SMALL, (200, 10)]):
                assert write(model.key.encode()) and cluster[1].command("GET", model.key) == left


def test_collections_and_scripts_wait_for_the_end_of_an_upgrade(make_cluster):
    cluster = make_cluster(3, binary=release.released_server(), **PATIENT)

    def upgrade(node):
        leave(node)
        node.binary = Path(program("ringcached"))
        node.start().wait_ready()
        cluster.wait_settled()

    def writes(key):
        return [("HSET", f"{{{key}}}h", "f", 1), ("SADD", f"{{{key}}}s", 1),
                ("ZADD", f"{{{key}}}z", 1, 1), ("RPUSH", f"{{{key}}}l", 1),
                ("EVAL", "return redis.call('INCR', KEYS[1])", 1, f"{{{key}}}n")]

    keys = [cluster.key_owned_by(node) for node in cluster]
    batches = itertools.count(1)
    for upgraded in cluster[:2]:
        upgrade(upgraded)
        for key in keys:
            for reply in upgraded.pipeline(writes(key)):
                assert isinstance(reply, RespError) and "finish the upgrade" in str(reply).lower()
        for node in cluster:
            with node.resp() as client:
                assert transaction(client, [("INCR", key) for key in keys]) == [next(batches)] * 3
        assert upgraded.command("DBSIZE") == len(keys)

    upgrade(cluster[2])
    for node, key in zip(cluster, reversed(keys)):
        wait_until(lambda: node.pipeline([("SADD", "probe", node.name)]) == [1], "collections")
        assert node.pipeline(writes(key)) == [1] * 5
    assert cluster[2].command("EVAL", "return redis.call('MGET', unpack(KEYS))", 3, *keys) == [
        b"6"] * 3
    check_owners_and_copies(cluster, [create(cluster, "new", [SMALL, LARGE], cluster[0])])

    members = cluster.live
    released = cluster.add(binary=release.released_server())
    wait_until(lambda: any("runs release 0.1" in node.log() for node in members), "the refusal")
    assert len(members[0].command("RING", "MEMBERS")) == len(members)
    released.kill()


def test_a_copy_that_gets_a_new_expiry_late_still_has_the_key(make_cluster):
    owner, copy = cluster = make_cluster(2, request_timeout="30s")
    keys = [f"session:{n}" for n in range(40)]
    keys = [key for key in keys if owner.owners(key)[0] == owner.name]
    fields = [word for n in range(200) for word in (n, "x" * 80)]
    with owner.resp() as client:
        client.pipeline([("HSET", key, *fields) for key in keys])
        client.pipeline([("PEXPIRE", key, 600) for key in keys])
        copy.pause()
        client.socket.sendall(b"".join(client.encode("PERSIST", key) for key in keys))
        time.sleep(0.8)
        copy.resume()
        kept = [key for key in keys if client.read() == 1]
    cluster.wait_settled()
    # Repair would soon bring a dropped key back, so only this is sure to show it.
    assert cluster.figures("expired_keys")[1] <= len(keys) - len(kept)
    owner.kill()
    assert kept and [copy.command("HLEN", key) for key in kept] == [200] * len(kept)
