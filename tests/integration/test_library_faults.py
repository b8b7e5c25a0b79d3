"""libringcache against scripted nodes, which fail at exactly the moment that a test chooses."""

import contextlib
import itertools
import socket
import struct
import threading
import time

import pytest
from harness import wait_until
from harness.connections import PREFACE, frame
from harness.library_driver import GET, INCREMENT, SET, Library, Op
from harness.native_client import pb, slot_of

pytestmark = pytest.mark.asan
OK, UNAVAILABLE, UNKNOWN = pb.STATUS_OK, pb.STATUS_UNAVAILABLE, pb.STATUS_OUTCOME_UNKNOWN


class ScriptedNode:
    """Answers a request on a key with its own name, or with what `script` returns for it."""

    def __init__(self, name, nodes):
        self.name, self.nodes = name, nodes
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port = self.member_id = self.listener.getsockname()[1]
        self.address = f"127.0.0.1:{self.port}"
        self.seen, self.connections = [], []
        self.script = lambda request: None
        self.awake = threading.Event()
        self.awake.set()
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                self.connections.append(self.listener.accept()[0])
                threading.Thread(target=self.serve, args=self.connections[-1:], daemon=True).start()

    def ring(self):
        members = [{"name": node.name, "id": node.port, "host": "127.0.0.1", "port": node.port}
                   for node in self.nodes]
        return {"tag": 1, "members": members, "self": self.nodes.index(self),
                "holders_per_slot": 1, "holders": [slot % 2 for slot in range(16384)]}

    def answer(self, request):
        command = request.WhichOneof("command")
        response = pb.Response(id=request.id, value=self.name.encode(), member_id=self.member_id)
        if command == "ring":
            response = pb.Response(id=request.id, ring=self.ring())
        elif command != "ping":
            self.seen.append((command, getattr(request, command).key))
            scripted = self.script(request)
            if scripted is not None:
                return scripted
        return frame(response.SerializeToString())

    def serve(self, connection):
        with contextlib.suppress(OSError, struct.error), connection.makefile("rb") as stream:
            self.awake.wait()
            connection.sendall(stream.read(len(PREFACE)))
            while True:
                body = stream.read(struct.unpack(">I", stream.read(4))[0])
                self.awake.wait()
                connection.sendall(self.answer(pb.Request.FromString(body)))

    def hang_up(self, *others):
        for each in [*others, *self.connections]:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def die(self):
        self.hang_up(self.listener)
        self.awake.set()

    def keys(self, count):
        keys = (b"k%d" % number for number in itertools.count())
        mine = (key for key in keys if slot_of(key) % 2 == self.nodes.index(self))
        return list(itertools.islice(mine, count))


@pytest.fixture
def nodes():
    made = []
    made += [ScriptedNode("first", made), ScriptedNode("second", made)]
    yield made
    for node in made:
        node.die()


@pytest.fixture
def library(nodes):
    with Library(nodes[0].address) as made:
        assert [made.run([Op(GET, node.keys(1)[0])])[0].value for node in nodes] == [
            b"first", b"second"]
        for node in nodes:
            node.seen.clear()
        yield made


@pytest.mark.parametrize("victim", [0, 1], ids=["seed", "learnt"])
def test_reads_move_on_and_writes_are_never_sent_again(nodes, library, victim):
    dying, other = nodes[victim], nodes[1 - victim]
    done, written, read, last = dying.keys(4)
    dying.script = lambda request: (
        dying.die() if request.get.key == last else None if request.set.key == done else b"")
    statuses = library.statuses([Op(SET, done), Op(GET, written), Op(INCREMENT, written),
                                 Op(GET, read), Op(GET, written), Op(GET, last)])
    assert statuses == [OK, UNAVAILABLE, UNKNOWN, OK, UNAVAILABLE, OK]
    assert library.status == UNAVAILABLE and dying.address in library.error
    assert other.seen == [("get", read), ("get", last)]
    assert library.statuses([Op(SET, written)]) == [OK] and library.error == ""


def refusal(request):
    return frame(pb.Response(id=request.id, status=pb.STATUS_NO_QUORUM, error="set aside",
                             use_another_node=True).SerializeToString())


@pytest.mark.parametrize("victim", [0, 1], ids=["seed", "learnt"])
def test_all_that_a_set_aside_node_refuses_moves_on_in_order(nodes, library, victim):
    nodes[victim].script = refusal
    keys = nodes[victim].keys(24)
    ops = [op for key in keys for op in (Op(SET, key, bytes(256 * 1024)), Op(INCREMENT, key))]
    assert library.statuses(ops) == [OK] * len(ops) and library.error == ""
    assert nodes[1 - victim].seen == [(kind, key) for key in keys for kind in ("set", "increment")]


def test_a_refused_write_never_follows_a_later_one_on_its_key(nodes, library):
    overtaken, doubtful, moved = nodes[1].keys(3)
    nodes[1].script = lambda request: (
        refusal(request) if request.HasField("set")
        else nodes[1].die() if request.increment.key == doubtful else None)
    statuses = library.statuses([Op(SET, overtaken), Op(SET, doubtful), Op(SET, moved),
                                 Op(INCREMENT, overtaken), Op(INCREMENT, doubtful)])
    assert statuses == [UNAVAILABLE, UNAVAILABLE, OK, OK, UNKNOWN]
    assert nodes[0].seen == [("set", moved)]


def test_a_refusal_is_the_answer_when_every_node_is_set_aside(nodes, library):
    nodes[0].script = nodes[1].script = refusal
    keys = [node.keys(1)[0] for node in nodes]
    assert library.statuses([Op(SET, key) for key in keys]) == [pb.STATUS_NO_QUORUM] * 2
    assert library.error == "set aside"
    nodes[1].script = lambda request: None
    assert library.statuses([Op(SET, key) for key in keys]) == [OK] * 2


def test_a_write_that_was_not_sent_yet_moves_on(nodes, library):
    nodes[1].script = lambda request: nodes[1].die()
    keys = nodes[1].keys(48)
    statuses = library.statuses([Op(SET, key, bytes(256 * 1024)) for key in keys])
    unknown = statuses.count(UNKNOWN)
    assert 0 < unknown < len(keys) and statuses[unknown:] == [OK] * (len(keys) - unknown)
    assert nodes[0].seen == [("set", key) for key in keys[unknown:]]


def test_a_connection_that_closed_while_idle_costs_no_write(nodes, library):
    nodes[1].hang_up()
    time.sleep(0.01)
    assert library.statuses([Op(SET, nodes[1].keys(1)[0])]) == [OK]
    assert len(nodes[1].seen) == 1


def test_a_silent_node_is_left_and_taken_back(nodes, library):
    read, written = nodes[1].keys(2)
    library.option("connect_timeout_ms", 1000)
    nodes[1].awake.clear()
    assert library.statuses([Op(GET, read), Op(SET, written)]) == [OK, UNKNOWN]
    assert "silent" in library.error
    library.option("connect_timeout_ms", 50_000)
    assert library.statuses([Op(SET, written)]) == [OK]
    assert nodes[0].seen == [("get", read), ("set", written)]
    nodes[1].awake.set()
    wait_until(lambda: library.run([Op(GET, read)])[0].value == b"second")


def test_a_slow_node_that_still_greets_is_waited_for(nodes, library):
    library.option("connect_timeout_ms", 1000)
    nodes[1].script = lambda request: wait_until(lambda: len(nodes[1].connections) > 3) and None
    assert library.statuses([Op(SET, nodes[1].keys(1)[0])]) == [OK]
    assert nodes[0].seen == []


def test_a_late_response_answers_no_later_request(nodes, library):
    key = nodes[1].keys(1)[0]
    library.option("timeout_ms", 100)
    nodes[1].awake.clear()
    assert library.statuses([Op(SET, key)]) == [UNKNOWN] and "timeout" in library.error
    library.option("timeout_ms", 50_000)
    nodes[1].awake.set()
    nodes[1].script = lambda request: frame(pb.Response(
        id=request.id, value=request.WhichOneof("command").encode()).SerializeToString())
    wait_until(lambda: library.run([Op(GET, key)])[0].value != b"first")
    assert library.run([Op(GET, key)])[0].value == b"get"


@pytest.mark.parametrize("sent, cause", [
    (frame(b"\xff\xff"), "malformed"),
    (b"\xff\xff\xff\xff", "malformed"),
    (frame(pb.Response(id=2**40).SerializeToString()), "another request"),
    (frame(pb.Response(status=51, error="full\x1b[2J").SerializeToString()), r"full\x1b[2J"),
], ids=["garbage", "length", "id", "refusal"])
def test_a_bad_response_is_a_failure_of_its_node(nodes, library, sent, cause):
    read, written = nodes[1].keys(2)
    nodes[1].script = lambda request: sent
    assert library.statuses([Op(SET, written), Op(GET, read)]) == [UNKNOWN, OK]
    assert cause in library.error


def test_a_later_status_keeps_the_meaning_of_its_range(nodes, library):
    later = iter([9, 40, 70])
    nodes[0].script = lambda request: frame(
        pb.Response(id=request.id, status=next(later)).SerializeToString())
    assert library.statuses([Op(SET, key) for key in nodes[0].keys(3)]) == [9, 40, UNKNOWN]


@pytest.mark.parametrize("damage", [{"holders": [0]}, {"holders": [7] * 16384}, {"self": 7}],
                         ids=["short", "holder", "self"])
def test_a_damaged_ring_is_ignored(nodes, damage):
    whole = nodes[0].ring()
    nodes[0].ring = lambda: {**whole, **damage}
    with Library(nodes[0].address) as library:
        assert library.run([Op(GET, nodes[1].keys(1)[0])])[0].value == b"first"


def test_another_node_at_a_members_address_gets_nothing(nodes):
    nodes[1].member_id += 1
    with Library(nodes[0].address) as library:
        assert library.statuses([Op(SET, nodes[1].keys(1)[0])]) == [OK]
    assert (len(nodes[0].seen), len(nodes[1].connections), nodes[1].seen) == (1, 1, [])


def test_a_dead_seed_is_passed_over_and_none_alive_fails_at_once(nodes):
    nodes[0].die()
    with Library(f"{nodes[0].address}, localhost:{nodes[1].port}") as library:
        assert library.statuses([Op(SET, nodes[0].keys(1)[0])]) == [OK]
        nodes[1].die()
        assert library.statuses([Op(GET, b"k")]) == [UNAVAILABLE]
        assert "refused" in library.error


@pytest.mark.parametrize("servers", ["", "a:0", "a:65536", "a:1x", "[::1", ":7400", "redis://a"])
def test_a_wrong_list_of_servers_is_named(servers):
    with Library(servers) as library:
        assert library.statuses([Op(GET, b"k")]) == [pb.STATUS_BAD_REQUEST]
        assert f"'{servers}'" in library.error


def test_a_program_built_against_a_later_header(nodes, library):
    ops = [Op(GET, node.keys(1)[0]) for node in nodes]
    assert [result.value for result in library.run(ops, 24, 0)] == [b"first", b"second"]
    assert {result.status for result in library.run(ops, 24, 1)} == {pb.STATUS_UNSUPPORTED}


def test_a_wrong_operation_fails_alone(library):
    ops = [Op(0, b"k"), Op(GET, b"k"), Op(99, b"k"), Op(INCREMENT, b"k", condition=1)]
    assert library.statuses(ops) == [pb.STATUS_BAD_REQUEST, OK, *[pb.STATUS_BAD_REQUEST] * 2]
    assert "kind" in library.error
    assert library.option("database", 16) == library.option("timeout_ms", 0) == 16
    assert library.status_of("number", 999, 1) == pb.STATUS_UNSUPPORTED
