"""CLIENT LIST, KILL and INFO, over the connections of every worker and protocol."""

import contextlib
import random
import resource
import select
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis
from harness import RespError, wait_until
from harness.connections import DIALECTS, is_closed, read_exactly
from harness.faults import thread_stopped
from harness.resp import Resp
from harness.resp_wire import Wire

THREADS = 4


@pytest.fixture(scope="module")
def node(make_module_cluster):
    return make_module_cluster(1, threads=THREADS, max_connections=11_000)[0]


@pytest.fixture
def keep():
    with contextlib.ExitStack() as stack:
        yield stack.enter_context


@pytest.fixture
def asker(node, keep):
    """The node's only client."""
    client = keep(node.resp())
    wait_until(lambda: len(listed(client)) == 1, "earlier clients to go")
    return client


def parsed(text):
    lines = [dict(field.split("=") for field in line.split(" "))
             for line in text.decode().splitlines()]
    by_address = {line["addr"]: line for line in lines}
    assert len(by_address) == len({line["id"] for line in lines}) == len(lines)
    return by_address


def listed(client, *filters):
    return parsed(client.call("CLIENT", "LIST", *filters))


def address_of(connection):
    return "%s:%d" % getattr(connection, "socket", connection).getsockname()


def answered(clients):
    return [each for each in clients if select.select([each.socket], [], [], 0)[0]]


def greeted(node, dialect):
    connection = node.socket(dialect.port(node))
    connection.sendall(dialect.hello)
    assert read_exactly(connection, len(dialect.answer)) == dialect.answer
    return connection


def test_every_protocol_is_listed_and_can_be_killed(node, asker, keep):
    connections = [keep(greeted(node, dialect)) for dialect in DIALECTS] + [keep(node.socket())]
    wait_until(lambda: len(listed(asker)) == 6)
    lines = [listed(asker)[address_of(each)] for each in connections]
    assert [(line.get("protocol"), line["resp"], line["cmd"], line["laddr"]) for line in lines] == [
        (None, "2", "ping", node.address),
        ("native", "0", "ping", node.address),
        ("memcached-text", "0", "version", node.memcached_address),
        ("memcached-binary", "0", "version", node.memcached_address),
        ("unknown", "0", "NULL", node.address)]
    assert asker.call("CLIENT", "KILL", "LADDR", node.memcached_address) == 2
    assert is_closed(connections[2]) and is_closed(connections[3])
    assert asker.call("CLIENT", "KILL", "TYPE", "normal", "USER", "default") == 3
    assert all(map(is_closed, connections))
    assert list(listed(asker)) == [address_of(asker)]


def test_a_line_tells_what_its_client_has_done(node, asker, keep):
    asker.call("SET", "large", "x" * 1_000_000)
    start = time.monotonic()
    quiet, busy, sending, deaf = (keep(node.resp()) for _ in range(4))
    quiet.pipeline([("SELECT", 3), ("CLIENT", "SETNAME", "quiet"), ("MULTI",), ("GET", "a"),
                    ("SET", "a", 1)])
    unfinished = Resp.encode("SET", "a", "x" * 5000)[:3000]
    sending.socket.sendall(unfinished)
    deaf.socket.sendall(Resp.encode("GET", "large") * 40)
    wait_until(lambda: {address_of(quiet), address_of(busy)} <= {
        address for address, line in listed(asker).items() if line["idle"] != "0"})
    young = keep(node.resp())
    assert young.call("PING") and busy.call("EXISTS", "large")
    lines = listed(asker)
    passed = time.monotonic() - start

    line = lines[address_of(quiet)]
    assert {"name": "quiet", "db": "3", "flags": "x", "multi": "2", "cmd": "set", "qbuf": "0",
            "omem": "0", "events": "r"}.items() <= line.items()
    assert int(line["multi-mem"]) == len(Resp.encode("GET", "a") + Resp.encode("SET", "a", 1))
    line = lines[address_of(busy)]
    assert (line["cmd"], line["flags"], line["multi"], line["db"]) == ("exists", "N", "-1", "0")
    assert int(line["idle"]) < int(lines[address_of(quiet)]["idle"]) <= passed
    assert int(lines[address_of(young)]["age"]) < int(line["age"]) <= passed
    assert int(lines[address_of(sending)]["qbuf"]) == len(unfinished)
    line = lines[address_of(deaf)]
    assert 0 < int(line["obl"]) <= int(line["omem"]) < int(line["tot-mem"])
    assert "w" in line["events"]
    assert address_of(quiet) in listed(asker, "MAXAGE", 1)
    assert listed(asker, "MAXAGE", 3600) == {}


def test_the_fields_are_those_of_redis(node, asker, connect_to_redis):
    with connect_to_redis() as real:
        (theirs,) = parsed(real.call("CLIENT", "INFO")[1]).values()
    ours = parsed(asker.call("CLIENT", "INFO"))[address_of(asker)]
    assert list(ours) == [name for name in theirs if name not in ("rbs", "rbp")] + [
        "lib-name", "lib-ver"]
    same = "name idle flags db sub psub ssub multi events cmd user redir resp".split()
    assert [ours[name] for name in same] == [theirs[name] for name in same]
    with Wire(node.socket()) as wire:
        wire.call("HELLO", 3)
        kind, text = wire.call("CLIENT", "LIST", "ID", wire.call("CLIENT", "ID")[1])
        assert kind == "=" and text.startswith(b"txt:id=") and b" resp=3 " in text
    with redis.Redis(node.host, node.port, client_name="py") as client:
        assert {"", "py"} == {line["name"] for line in client.client_list("normal")}
        assert client.client_kill_filter(addr=address_of(asker), skipme=True) == 1


def test_filters_choose_and_must_all_match(node, asker, keep):
    clients = [keep(node.resp()) for _ in range(2 * THREADS)]
    ids = [client.call("CLIENT", "ID") for client in clients]
    addresses = [address_of(client) for client in clients]
    assert set(listed(asker, "ID", ids[5], 2 ** 60, ids[0], ids[5])) == {addresses[0], addresses[5]}
    assert set(listed(asker, "type", "NORMAL", "SKIPME", "yes")) == set(addresses)
    for nobody in [("TYPE", "replica"), ("TYPE", "master"), ("TYPE", "pubsub"), ("ADDR", ""),
                   ("ADDR", addresses[0] + "0" * 100), ("LADDR", addresses[0]),
                   ("ID", ids[0], "ADDR", addresses[1]), ("ADDR", address_of(asker))]:
        assert asker.call("CLIENT", "KILL", *nobody) == 0, nobody
    assert asker.pipeline([
        ("CLIENT", "KILL", addresses[0]), ("CLIENT", "KILL", "ID", ids[1]),
        ("CLIENT", "KILL", "ADDR", addresses[2], "ID", ids[2]), ("CLIENT", "KILL", "ID", ids[1]),
    ]) == [b"OK", 1, 1, 0]
    assert all(is_closed(client.socket) for client in clients[:3])
    assert [client.call("PING") for client in clients[3:]] == [b"PONG"] * 5


def test_a_client_that_kills_itself_gets_its_reply_first(node, asker, keep):
    for form, reply in [(lambda own: [own], b"OK"), (lambda own: ["ADDR", own, "SKIPME", "no"], 1)]:
        client = keep(node.resp())
        client.socket.sendall(Resp.encode("SET", "last", "before")
                              + Resp.encode("CLIENT", "KILL", *form(address_of(client)))
                              + Resp.encode("SET", "last", "after"))
        assert [client.read(), client.read()] == [b"OK", reply]
        with pytest.raises(ConnectionError):
            client.read()
        assert asker.call("GETDEL", "last") == b"before"


def test_bad_input_is_named_and_kills_nobody(node, asker, keep):
    bystander = keep(node.resp())
    for words, error in [
            ("KILL", "wrong number of arguments for 'client|kill'"),
            ("KILL 10.0.0.1:1", "No such client"),
            ("KILL ID 0", "client-id should be greater than 0"),
            ("KILL ID x", "client-id should be greater than 0"),
            ("LIST ID x", "Invalid client ID"),
            ("LIST ID", "'id' needs a value"),
            ("LIST TYPE odd", "Unknown client type 'odd'"),
            ("KILL USER alice", "No such user 'alice'"),
            ("KILL SKIPME maybe", "SKIPME takes yes or no, not 'maybe'"),
            ("KILL MAXAGE 0", "MAXAGE takes a number of seconds above 0"),
            ("KILL TYPE normal ADDR", "'addr' needs a value"),
            ("KILL TYPE normal COLOUR red", "unknown filter 'COLOUR'")]:
        (reply,) = asker.pipeline([("CLIENT", *words.split())])
        assert isinstance(reply, RespError) and error in str(reply), words
    refused, info = asker.pipeline([("MULTI",), ("CLIENT", "KILL", "TYPE", "normal"),
                                    ("CLIENT", "INFO"), ("EXEC",)])[-1]
    assert "'client|kill' cannot run in a transaction" in str(refused)
    assert asker.pipeline([("MULTI",), ("CLIENT", "LIST"), ("EXEC",)])[2][0].count(b"id=") == 1
    assert list(parsed(info)) == [address_of(asker)]
    with pytest.raises(RespError, match="not allowed from script"):
        asker.call("EVAL", "return redis.call('client', 'kill', 'type', 'normal')", 0)
    assert bystander.call("PING") == b"PONG"


@pytest.mark.sanitize
def test_clients_list_and_kill_each_other_on_every_thread(node, asker):
    def work(number):
        chance, kills = random.Random(number), 0
        for step in range(15):
            with contextlib.suppress(ConnectionError), node.resp() as client:
                name = f"w{number}:{step}"
                lines = parsed(client.pipeline([("CLIENT", "SETNAME", name), ("SELECT", step),
                                                ("INCR", "n"), ("CLIENT", "LIST")])[-1])
                assert lines[address_of(client)]["name"] == name
                victim = chance.choice([line for line in lines.values() if line["name"]])
                kills += client.call("CLIENT", "KILL", "ID", victim["id"])
                client.socket.sendall(Resp.encode("CLIENT", "LIST") * 3)  # and never reads them
        assert b"cmdstat_incr:" in node.command("INFO", "all")
        return kills

    with ThreadPoolExecutor(12) as pool:
        assert sum(pool.map(work, range(12))) > 0
    wait_until(lambda: list(listed(asker)) == [address_of(asker)], "the others to go")


def test_a_stopped_worker_costs_an_error_and_holds_up_nobody(make_cluster, keep):
    node = make_cluster(1, threads=2, request_timeout="400ms")[0]
    clients = [keep(node.resp()) for _ in range(8)]
    ids = {client: client.call("CLIENT", "ID") for client in clients}
    with thread_stopped(node, "worker 1"):
        for client in clients:
            client.socket.sendall(Resp.encode("PING"))
        first, second, third, *_ = wait_until(lambda: len(now := answered(clients)) >= 3 and now)
        assert first.read() == second.read() == third.read() == b"PONG"
        assert first.call("PING") == first.call("PING")  # so worker 0 has answered all of its own
        stranded = (set(clients) - {first, second, third, *answered(clients)}).pop()
        first.socket.sendall(Resp.encode("CLIENT", "KILL", "ID", ids[stranded]))
        second.socket.sendall(Resp.encode("CLIENT", "LIST"))
        assert third.call("CLIENT", "INFO").startswith(b"id=")
        assert "did not answer within --request-timeout; the others closed 0" in str(first.read())
        assert str(second.read()).startswith("TRYAGAIN ")
    assert stranded.read() == b"PONG"
    assert stranded.call("PING") == b"PONG", "a kill that had failed was carried out later"
    wait_until(lambda: not isinstance(first.pipeline([("CLIENT", "LIST")])[0], RespError))


@pytest.fixture
def crowd(keep):
    """crowd(node, 1000) opens so many connections."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard < 12_000:
        pytest.skip("needs 12,000 open files")
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 12_000), hard))

    def connect(node, count):
        connections = []
        while len(connections) < count:  # in steps that fit the listening socket's queue
            connections += [keep(node.socket()) for _ in range(499)]
            connections.append(keep(greeted(node, DIALECTS[0])))
        return connections
    return connect


def test_a_list_that_does_not_fit_the_buffers_is_refused(make_cluster, crowd):
    node = make_cluster(1, total_buffer="1mb", max_value="16kb")[0]
    connections = crowd(node, 5000)
    with node.resp() as client:
        with pytest.raises(RespError, match="^OOM the list of 500. connections .* --total-buffer"):
            listed(client)
        assert len(listed(client, "ADDR", address_of(connections[0]))) == 1


def test_ten_thousand_connections(node, asker, crowd):
    connections = crowd(node, 10_000)
    assert set(listed(asker, "SKIPME", "yes")) == set(map(address_of, connections))
    assert asker.call("CLIENT", "KILL", "TYPE", "normal") == 10_000
    assert all(map(is_closed, connections))
    assert b"connected_clients:1\r" in asker.call("INFO", "clients")
