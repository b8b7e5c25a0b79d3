"""Sends the same commands to a cluster and to Debian's memcached, and compares the replies."""

import getpass
import os
import random
import re
import socket
import time
from collections import defaultdict

import pytest
from harness import PortLease, Process, run, wait_until
from harness import memcached_wire as mc
from harness.memcached_random import COUNTERS, KEYS, Commands
from harness.memcached_wire import Wire

pytestmark = pytest.mark.asan
SEED = int(os.environ.get("TEST_SEED", "1"))
BATCHES = int(os.environ.get("TEST_BATCHES", "60"))


@pytest.fixture(scope="module")
def memcached(tmp_path_factory):
    """A function that connects to a real memcached."""
    with PortLease() as lease, Process(
            ["memcached", "-l", lease.host, "-p", lease.port, "-t", 1, "-u", getpass.getuser()],
            tmp_path_factory.mktemp("memcached") / "log"):
        def connect():
            connection = socket.create_connection((lease.host, lease.port), 60)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return Wire(connection)
        with wait_until(connect, "memcached to listen"):
            yield connect


class Side:
    """One server. It stands a CAS token's rank among its key's in for the token."""

    def __init__(self, wire, splitter=None):
        self.wire, self.splitter = wire, splitter
        self.tokens = defaultdict(lambda: [0])

    def send(self, data):
        count = min(len(data), 40) if self.splitter else 0
        cuts = sorted(self.splitter.sample(range(len(data)), count)) if count else []
        for start, end in zip([0] + cuts, cuts + [len(data)]):
            self.wire.send(data[start:end])
            if cuts:
                time.sleep(0.0002)  # so that the pieces tend to be read apart

    def rank(self, key, token):
        if token not in self.tokens[key]:
            self.tokens[key].append(token)
        return self.tokens[key].index(token)

    def normal_line(self, key, line):
        if found := re.fullmatch(rb"(VALUE ([^ ]+) \d+ \d+) (\d+)", line):
            return b"%s #%d" % (found[1], self.rank(found[2], int(found[3])))
        if re.match(rb"VA |HD ", line):
            line = re.sub(rb" c(\d+)", lambda m: b" c#%d" % self.rank(key, int(m[1])), line)
            line = re.sub(rb" t(\d+)", lambda m: b" t~%d" % round(int(m[1]), -3), line)
        return line

    def text(self, batch):
        self.send(b"".join(make(self.tokens[key]) + b"mn\r\n" for key, make in batch))
        return [[self.normal_line(key, line) for line in self.wire.until_noop().split(b"\r\n")]
                for key, _ in batch]

    def binary(self, batch):
        self.send(b"".join(make(self.tokens[key], n) for n, (key, make) in enumerate(batch)))
        replies = [[] for _ in batch]
        responses = self.wire.responses()
        assert [r.opaque for r in responses] == sorted(r.opaque for r in responses)
        for response in responses:
            key = batch[response.opaque][0]
            replies[response.opaque].append(response._replace(cas=self.rank(key, response.cas)))
        return replies


def survey(protocol):
    """Commands that show the state of every key."""
    if protocol == "text":
        return [(key, lambda _, key=key: b"mg %s c f t%s\r\n" % (key, b" v" * (key in KEYS)))
                for key in KEYS + COUNTERS]
    return [(key, lambda _, n, key=key: mc.packet(mc.GET, key, opaque=n)) for key in KEYS]


def flush(*wires):
    for wire in wires:
        with wire:
            assert wire.line(b"flush_all\r\n") == b"OK"


@pytest.mark.parametrize("split", [False, True], ids=["whole", "split"])
@pytest.mark.parametrize("protocol", ["text", "binary"])
def test_random_commands_get_the_same_replies(cluster, memcached, protocol, split):
    print(f"TEST_SEED={SEED}")
    chance = random.Random(f"{SEED} {protocol} {split}")
    make_command = getattr(Commands(chance), protocol)
    flush(memcached(), Wire.to(cluster[0]))
    with memcached() as their_wire, Wire.to(chance.choice(cluster.nodes)) as our_wire:
        sides = Side(our_wire, chance if split else None), Side(their_wire)
        for _ in range(BATCHES):
            batch = [make_command() for _ in range(chance.choice([1, 5, 60]))] + survey(protocol)
            ours, theirs = (getattr(side, protocol)(batch) for side in sides)
            for (key, make), our_reply, their_reply in zip(batch, ours, theirs, strict=True):
                arguments = [sides[0].tokens[key]] + [0] * (protocol == "binary")
                assert our_reply == their_reply, make(*arguments)[:400]


LONG = b"k" * 251
HUGE = b"%d\r\n%s" % (2**20 + 1, b"z" * (2**20 + 1))
ODD_LINES = [
    b"", b" ", b"x", b"bogus a", b"GET a", b"get", b"gets", b"gat", b"gat 5", b"gat x a",
    b"get " + LONG, b"get a " + LONG, b"  get   a  ", b"get a\nget b",
    b"set", b"set a 0 0", b"set a 0 0 1 noreply x", b"set a 0 0 -1", b"set a 0 0 x",
    b"set a 0 0 2147483646", b"set a 0 0 1\r\nxyz", b"set a 0 0 1 other\r\nx", b"cas a 0 0 1",
    b"set a +1 +0 01\r\nx", b"get a", b"set a 0 0 1 noreply\r\nxyz", b"delete", b"delete a 1",
    b"delete a 0 0", b"delete a 1 noreply", b"delete a 0 noreply x", b"delete " + LONG,
    b"touch a", b"touch a x", b"touch a x noreply", b"touch %s x" % LONG, b"incr a", b"incr a x",
    b"incr a -1", b"incr a 18446744073709551616", b"incr a 1", b"incr %s 1" % LONG,
    b"set n 0 0 0\r\n", b"incr n 1", b"ma n", b"verbosity", b"verbosity 0", b"verbosity x",
    b"verbosity 0 noreply", b"verbosity noreply", b"stats bogus", b"stats sizes",
    b"append a 0 0 " + HUGE, b"get a", b"set a 0 0 " + HUGE, b"get a",
    b"ms a 1\r\nx", b"ms a " + HUGE, b"get a",
    b"mg", b"ms", b"md", b"ma", b"me", b"mx a", b"me absent", b"mg " + LONG, b"md " + LONG,
    b"ma " + LONG, b"mg a !", b"mg a v v", b"mg a Tx", b"mg a N", b"mg a R1.5", b"mg a q !",
    b"mg a O" + b"o" * 32, b"md a O" + b"o" * 32, b"mg a Pproxy Lpath", b"mg a b", b"mg ==== b",
    b"mg a Dx", b"mg a Jx", b"mg a Cx", b"ma a Dx", b"ma a MX", b"ma a MII",
    b"ms a", b"ms a x", b"ms a -1", b"ms a 1 !\r\nx", b"ms a 1 MX\r\nx", b"ms a 1 M\r\nx",
    b"ms a 1 Fx\r\nx", b"ms a 1 q\r\nxyz", b"ms a 1 O%s\r\nx" % (b"o" * 32),
    b"mg AAE= b k", b"ms AAE= 1 k b\r\nx", b"mg AAE= k v b", b"md AAE= b k O1", b"ma AAE= b k",
    b"set a 0 4294967295 1\r\nx", b"get a",
    b"mg gone N-1 s", b"mg gone s", b"ms a 1\r\nx", b"mg a T-1 v", b"mg a v",
    b"flush_all x", b"flush_all 0 0 0", b"ms a 1\r\nx", b"flush_all 0 noreply", b"get a",
    b"ms a 1\r\nx", b"flush_all -1", b"get a",
]


def test_odd_lines_get_the_same_replies(cluster, memcached):
    """Among them twemproxy 460: an unknown command closed the connection."""
    flush(memcached(), Wire.to(cluster[0]))
    with memcached() as theirs, Wire.to(cluster[1]) as ours:
        replies = [(line[:60], ours.text(line + b"\r\n"), theirs.text(line + b"\r\n"))
                   for line in ODD_LINES]
    assert [row for row in replies if row[1] != row[2]] == []


def test_odd_packets_get_the_same_replies(cluster, memcached):
    huge = b"z" * (2**20 + 1)
    requests = [
        mc.packet(mc.NOOP, opaque=7), mc.packet(0x7f, value=b"body"),
        mc.packet(mc.STAT, b"bogus"), mc.packet(mc.STAT, b"sizes"), mc.packet(mc.SASL_LIST),
        mc.packet(mc.SASL_AUTH, b"PLAIN", b"\0user\0secret"), mc.set_packet(b"a", b"1"),
        mc.packet(mc.APPEND, b"a", huge), mc.packet(mc.GET, b"a"),
        mc.set_packet(b"a", huge, opcode=mc.SETQ), mc.packet(mc.GET, b"a"),
        mc.set_packet(b"a", b"1"), mc.packet(mc.FLUSHQ), mc.packet(mc.GETK, b"a"),
        mc.packet(mc.FLUSH, extras=bytes(4))]
    with memcached() as theirs, Wire.to(cluster[2]) as ours:
        for request in requests:
            got, wanted = ([r._replace(cas=bool(r.cas)) for r in wire.responses(request)]
                           for wire in (ours, theirs))
            assert got == wanted, request[:60]


def test_memccapable_passes_whole(cluster):
    done = run("memccapable", "-h", cluster[0].host, "-p", cluster[0].memcached_port, "-t", 30)
    assert (done.stdout.count("[pass]"), done.returncode) == (54, 0), done.stdout + done.stderr
