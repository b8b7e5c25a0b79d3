"""The native protocol against real nodes, through a client made from its documentation."""

import random
import re
import struct
import time

import pytest
from harness import MIB, ROOT, wait_not_before, wait_until
from harness.connections import PREFACE, frame
from harness.native_client import Client, pb, slot_of

pytestmark = pytest.mark.sanitize
NODE_OPTIONS = {"max_value": "1mb"}  # so that a value over the limit is small


@pytest.fixture
def client(cluster):
    with Client(cluster[0].socket()) as made:
        yield made


def test_the_documented_exchange_is_exact(cluster):
    page = (ROOT / "docs/protocol.md").read_text()
    sent, expected = (bytes.fromhex(re.search(rf"^    {side}: (.*)", page, re.M)[1])
                      for side in ("client", "node"))
    with cluster[0].socket() as connection:
        connection.sendall(sent)
        assert connection.makefile("rb").read(len(expected)) == expected


@pytest.mark.parametrize("owner", [0, 1], ids=["local", "forwarded"])
def test_commands_on_a_key(cluster, client, owner):
    key = cluster.key_owned_by(cluster[owner], "commands").encode()
    assert client.get(key).status == pb.STATUS_MISS
    assert client.set(key, b"x", condition=pb.CONDITION_IF_PRESENT).status == pb.STATUS_MISS
    assert client.set(key, b"x", condition=pb.CONDITION_IF_VERSION,
                      version=1).status == pb.STATUS_MISS
    assert client.call(touch={"key": key, "ttl_ms": 1000}).status == pb.STATUS_MISS

    first = client.set(key, b"a", flags=2**32 - 1, ttl_ms=900_000, condition=pb.CONDITION_IF_ABSENT)
    assert client.set(key, b"x", condition=pb.CONDITION_IF_ABSENT).status == pb.STATUS_EXISTS
    got = client.get(key)
    assert (got.status, got.value, got.flags, got.version) == (0, b"a", 2**32 - 1, first.version)
    assert 800_000 < got.ttl_ms <= 901_000

    swap = {"condition": pb.CONDITION_IF_VERSION, "version": first.version}
    second = client.set(key, b"b", **swap)
    assert second.status == pb.STATUS_OK and second.version != first.version
    assert client.set(key, b"x", **swap).status == pb.STATUS_CONFLICT
    assert client.call(delete={"key": key, **swap}).status == pb.STATUS_CONFLICT
    got = client.get(key)
    assert (got.value, got.flags, got.ttl_ms) == (b"b", 0, 0)

    assert client.call(touch={"key": key, "ttl_ms": 500_000}).status == pb.STATUS_OK
    assert client.get(key).ttl_ms > 400_000
    assert client.call(touch={"key": key}).status == pb.STATUS_OK
    got = client.get(key)
    assert got.ttl_ms == 0
    assert client.call(delete={"key": key, **swap, "version": got.version}).status == pb.STATUS_OK
    assert client.call(delete={"key": key}).status == pb.STATUS_MISS


def test_increment(client):
    def add(delta, **more):
        return client.call(increment={"key": b"counter", "delta": delta, **more})
    assert add(-5, ttl_ms=900_000).number == -5
    assert add(2**63 - 1, ttl_ms=1).number == 2**63 - 6
    assert client.get(b"counter").ttl_ms > 800_000
    assert add(6).status == pb.STATUS_OVERFLOW
    client.set(b"counter", b"0")
    assert add(-2**63).number == -2**63
    client.set(b"counter", b"ten")
    refused = add(1)
    assert refused.status == pb.STATUS_NOT_A_NUMBER and "integer" in refused.error


def test_a_key_expires(client):
    started = time.monotonic()
    assert client.set(b"brief", b"v", ttl_ms=300).status == pb.STATUS_OK
    wait_not_before(started + 0.25, lambda: client.get(b"brief").status == pb.STATUS_MISS, "expiry")


def test_values_around_every_power_of_two(cluster, client):
    sizes = sorted({min(max((1 << bit) + step, 0), MIB) for bit in range(21)
                    for step in (-33, -17, -5, -1, 0, 1)})
    noise = random.Random(1).randbytes(2 * MIB)
    items = {b"size:%d" % size: noise[size:2 * size] for size in sizes}
    stored = client.pipeline([{"set": {"key": k, "value": v}} for k, v in items.items()])
    assert {response.status for response in stored} == {pb.STATUS_OK}
    with Client(cluster[1].socket()) as other:
        gets = [{"get": {"key": key}} for key in items]
        for results in other.pipeline(gets), other.call(batch={"operations": gets}).results:
            assert [key for key, got in zip(items, results, strict=True)
                    if (got.status, got.value) != (pb.STATUS_OK, items[key])] == []


def test_keys_are_any_bytes(cluster, client):
    keys = [b"", b"\0", b"a\r\nb", b"{}", bytes(range(256))]
    keys += [random.Random(size).randbytes(size) for size in (127, 128, 255, 256, 65535, 65536)]
    for number, key in enumerate(keys):
        assert client.set(key, b"%d" % number).status == pb.STATUS_OK
    for number, key in enumerate(keys):
        assert client.get(key).value == cluster[2].command("GET", key) == b"%d" % number


@pytest.mark.parametrize("batched", [False, True])
def test_each_key_keeps_its_order(client, batched):
    draw, model, requests, expected = random.Random(2), {}, [], []
    for number in range(3000):
        key = b"order:%d:%d" % (batched, draw.randrange(20))
        command = draw.choice(["get", "set", "delete", "increment"])
        found = pb.STATUS_OK if key in model else pb.STATUS_MISS
        requests.append({command: {"key": key}})
        if command == "get":
            expected.append((found, b"%d" % model[key] if key in model else b"", 0))
        elif command == "set":
            model[key], requests[-1]["set"]["value"] = number, b"%d" % number
            expected.append((pb.STATUS_OK, b"", 0))
        elif command == "delete":
            model.pop(key, None)
            expected.append((found, b"", 0))
        else:
            model[key], requests[-1]["increment"]["delta"] = model.get(key, 0) + 7, 7
            expected.append((pb.STATUS_OK, b"", model[key]))
    results = (client.call(batch={"operations": requests}).results if batched
               else client.pipeline(requests))
    assert [(each.status, each.value, each.number) for each in results] == expected


def test_flush_empties_one_database_or_all(client):
    gets = [{"get": {"key": b"flush:%d" % number}} for number in range(50)]
    sets = [{"set": {**each["get"], "value": b"v"}} for each in gets]

    def hits(database):
        results = client.call(database=database, batch={"operations": gets}).results
        return sum(result.status == pb.STATUS_OK for result in results)
    responses = client.pipeline(
        [{"database": database, "batch": {"operations": sets}} for database in (0, 3, 15)]
        + [{"database": 3, "flush": {}}, {"database": 3, **sets[0]}])
    assert {response.status for response in responses} == {pb.STATUS_OK}
    assert [hits(database) for database in (0, 1, 3, 15)] == [50, 0, 1, 50]
    assert client.call(flush={"all_databases": True}).status == pb.STATUS_OK
    assert [hits(database) for database in (0, 3, 15)] == [0, 0, 0]


def test_the_ring_leads_to_the_holders(cluster, client):
    ring = client.call(ring={}).ring
    assert [(m.name, m.host, m.port, m.http_port, m.state) for m in ring.members] == [
        (n.name, n.host, n.port, n.http_port, pb.MEMBER_STATE_ALIVE) for n in cluster]
    assert ring.members[ring.self].name == cluster[0].name
    assert ring.members[ring.self].id == client.call(ping={}).member_id
    assert slot_of(b"123456789") == 12739
    for key in [b"a{tag}", b"{}a", b"a{b", b"a}{b}{c}", *(b"k%d" % n for n in range(50))]:
        first = slot_of(key) * ring.holders_per_slot
        holders = ring.holders[first:first + ring.holders_per_slot]
        assert [ring.members[index].name for index in holders] == cluster[1].owners(key)
    assert client.call(ring={"known_tag": ring.tag}).ring == pb.Ring(tag=ring.tag)


def test_stats_and_hot_keys(cluster, client):
    before = client.stats()
    assert (before["name"], before["pid"]) == (cluster[0].name, cluster[0].pid)
    assert before["ring_checksum"] == cluster[0].info()["ring_checksum"]
    client.call(batch={"operations": [{"get": {"key": b"never set"}}] * 5})
    assert client.stats()["misses"] == before["misses"] + 5

    def is_hottest():
        client.call(database=2, batch={"operations": [{"get": {"key": b"h" * 200}}] * 5000})
        return [(key.key_size, key.database, set(key.key), key.slot) for key in client.call(
            hot_keys={}).hot_keys.keys[:1]] == [(200, 2, set(b"h"), slot_of(b"h" * 200))]
    wait_until(is_hottest)


def request_bytes(**request):
    return pb.Request(id=7, **request).SerializeToString()


BAD_FRAMES = {
    "empty": (b"", 0, "UNSUPPORTED"),
    "not protobuf": (b"\xff" * 40, 0, "BAD_REQUEST"),
    "cut short": (request_bytes(get={"key": b"abc"})[:-1], 7, "BAD_REQUEST"),
    "key overruns": (b"\x08\x07\x1a\x03\x0a\x7fk", 7, "BAD_REQUEST"),
    "key is a number": (b"\x08\x07\x1a\x02\x08\x01", 7, "BAD_REQUEST"),
    "two commands": (request_bytes(get={}) + request_bytes(ping={}), 7, "BAD_REQUEST"),
    "later command": (b"\x08\x07\xfa\x07\x00", 7, "UNSUPPORTED"),
    "later condition": (request_bytes(set={"key": b"kept", "condition": 9}), 7, "UNSUPPORTED"),
    "delete if absent": (request_bytes(delete={"key": b"kept", "condition": 1}), 7, "UNSUPPORTED"),
    "version alone": (request_bytes(set={"key": b"kept", "version": 9}), 7, "BAD_REQUEST"),
    "database": (request_bytes(database=16, flush={}), 7, "BAD_REQUEST"),
    "ttl": (request_bytes(touch={"key": b"kept", "ttl_ms": 2**64 - 1}), 7, "BAD_REQUEST"),
    "long key": (request_bytes(get={"key": bytes(65537)}), 7, "TOO_LARGE"),
    "long value": (request_bytes(set={"key": b"kept", "value": bytes(MIB + 1)}), 7, "TOO_LARGE"),
    "skipped value": (request_bytes(set={"key": b"kept", "value": bytes(3 * MIB)}), 7, "TOO_LARGE"),
    "long batch": (request_bytes(batch={"operations": [{"get": {}}] * 262145}), 7, "TOO_LARGE"),
    "bad in batch": (request_bytes(batch={"operations": [{"delete": {"key": b"kept"}}, {}]}), 7,
                     "UNSUPPORTED"),
}


@pytest.mark.parametrize("name", BAD_FRAMES)
def test_a_bad_frame_is_answered_once_and_changes_nothing(client, name):
    body, request_id, status = BAD_FRAMES[name]
    client.set(b"kept", b"safe")
    client.socket.sendall(frame(body))
    response = client.receive()
    assert (response.id, pb.Status.Name(response.status)) == (request_id, f"STATUS_{status}")
    assert response.error
    assert client.get(b"kept").value == b"safe"


def test_an_oversized_frame_is_not_buffered(cluster, client):
    size = 80 * MIB
    client.socket.sendall(struct.pack(">I", size) + b"\x08\x07\x42" + bytes(61))
    response = client.receive()
    assert (response.id, response.status) == (7, pb.STATUS_TOO_LARGE)
    client.socket.sendall(bytes(size - 65))
    with Client(cluster[0].socket()) as other:
        assert other.stats()["client_buffer_bytes"] < 8 * MIB
    client.socket.sendall(b"\0")
    assert client.call(ping={}).status == pb.STATUS_OK


def test_a_later_client_is_served(cluster):
    unknown = b"\xf8\x07\x01" + b"\xf2\x07\x03abc"
    inner = pb.Set(key=b"later", value=b"v").SerializeToString() + unknown
    with Client(cluster[0].socket(), PREFACE.replace(b"\x01", b"\x09")) as client:
        client.socket.sendall(frame(unknown + b"\x08\x07\x22" + bytes([len(inner)]) + inner))
        assert client.receive().status == pb.STATUS_OK
        assert client.get(b"later").value == b"v"


@pytest.mark.parametrize("preface", [b"\xc7X", b"\xc7RING\x00\r\n", b"\xc7RING\x01\n\n"])
def test_a_wrong_preface_ends_the_connection(cluster, preface):
    with Client(cluster[0].socket(), preface) as client:
        response = client.receive()
        assert (response.id, response.status) == (0, pb.STATUS_BAD_REQUEST)
        assert "preface" in response.error and client.input.read() == b""


def test_a_truncated_write_is_not_applied(cluster, client):
    with Client(cluster[0].socket()) as other:
        other.socket.sendall(other.encode({"set": {"key": b"half", "value": b"whole"}})[:-1])
        other.socket.shutdown(1)
        assert other.input.read() == b""
    assert client.get(b"half").status == pb.STATUS_MISS


def test_the_password_guards_every_command(make_cluster):
    node = make_cluster(1, password="open sesame")[0]
    commands = [field.name for field in pb.Request.DESCRIPTOR.oneofs_by_name["command"].fields]
    guarded = [{name: {}} for name in commands if name != "auth"] + [{"set": {"value": bytes(MIB)}}]
    with Client(node.socket()) as client:
        for wrong in b"", b"open sesam", b"open sesame\0":
            assert client.call(auth={"password": wrong}).status == pb.STATUS_AUTH_FAILED
            assert {each.status for each in client.pipeline(guarded)} == {pb.STATUS_AUTH_REQUIRED}
        responses = client.pipeline([{"auth": {"password": b"open sesame"}}, guarded[-1]])
        assert [response.status for response in responses] == [pb.STATUS_OK] * 2
        stats = client.stats()
        assert (stats["auth_failures"], stats["ring_leaving"]) == (3, 0)
        assert "sesame" not in str(stats) + node.log()


def test_a_node_without_a_password_accepts_any(client):
    assert client.call(auth={"password": b"anything"}).status == pb.STATUS_OK
