"""Promise 9: transactions and scripts are atomic across slots, while nodes come and go."""

import contextlib
import itertools
import time

import pytest
from harness import wait_until
from harness.busy import Busy, seeded, transaction
from harness.native_client import slot_of

# A busy machine must not turn a slow request into an error.
PATIENT = {"request_timeout": "30s"}
OPENING_BALANCE = 1000

TRANSFER = """
    local from, to = redis.call('GET', KEYS[1]), redis.call('GET', KEYS[2])
    redis.call('SET', KEYS[1], from - ARGV[1])
    redis.call('SET', KEYS[2], to + ARGV[1])
    return redis.call('RPUSH', KEYS[3], ARGV[2])"""
READ = """
    local values = {}
    for n, key in ipairs(KEYS) do values[n] = redis.call('GET', key) end
    return values"""
ADVANCE = "for _, key in ipairs(KEYS) do redis.call('INCR', key) end"


def accounts_on_every_node(cluster, name, per_node):
    keys = [cluster.key_owned_by(node, f"{name}:{n}:{node.name}")
            for n in range(per_node) for node in cluster.live]
    assert len({slot_of(key.encode()) for key in keys}) > len(keys) // 2
    return keys


def read_by_multi(client, keys):
    return transaction(client, [("GET", key) for key in keys])


def read_by_script(client, keys):
    return client.call("EVAL_RO", READ, len(keys), *keys)


# Each of these also adds an entry to a journal, and returns the journal's length.

def move_by_multi(client, source, target, amount, journal, entry):
    return transaction(client, [("DECRBY", source, amount), ("INCRBY", target, amount),
                                ("RPUSH", journal, entry)])[-1]


def move_by_watch(client, source, target, amount, journal, entry):
    for _ in range(10_000):
        assert client.call("WATCH", source, target) == b"OK"
        had, has = (int(client.call("GET", key)) for key in (source, target))
        results = transaction(client, [("SET", source, had - amount), ("SET", target, has + amount),
                                       ("RPUSH", journal, entry)])
        if results is not None:
            return results[-1]
    raise AssertionError("every try met a conflict")


def move_by_script(client, source, target, amount, journal, entry):
    return client.call("EVAL", TRANSFER, 3, source, target, journal, amount, entry)


class Bank:
    """Every kind of writer and of reader, through each of the first two nodes."""

    def __init__(self, cluster, stack):
        self.accounts = accounts_on_every_node(cluster, "account", 6)
        self.journals = {}
        cluster[0].pipeline([("SET", key, OPENING_BALANCE) for key in self.accounts])
        self.steps = []
        for node in cluster[:2]:
            for move in move_by_multi, move_by_watch, move_by_script:
                self.steps.append(self.writer(stack.enter_context(node.resp()), move,
                                              f"{move.__name__}:{node.name}"))
            for read in read_by_multi, read_by_script:
                self.steps.append(self.reader(stack.enter_context(node.resp()), read))

    def writer(self, client, move, journal):
        rng, done = seeded(journal), self.journals.setdefault(journal, [])
        # WATCH would seldom succeed if the writers that never retry were always at its accounts.
        usual = self.accounts[:6] if move is move_by_watch else self.accounts[6:]

        def step():
            accounts = usual if move is move_by_watch or rng.random() < 0.9 else self.accounts
            transfer = *rng.sample(accounts, 2), rng.randrange(1, 100)
            assert move(client, *transfer, journal, len(done)) == len(done) + 1, journal
            done.append(transfer)
        return step

    def reader(self, client, read):
        def step():
            balances = read(client, self.accounts)
            assert None not in balances, read.__name__
            assert sum(map(int, balances)) == OPENING_BALANCE * len(balances), read.__name__
        return step

    def audit(self, node):
        balances = dict.fromkeys(self.accounts, OPENING_BALANCE)
        for journal, done in self.journals.items():
            assert list(map(int, node.command("LRANGE", journal, 0, -1))) == list(range(len(done)))
            for source, target, amount in done:
                balances[source] -= amount
                balances[target] += amount
        assert list(map(int, node.command("MGET", *balances))) == list(balances.values())


def kills(cluster):
    for _ in range(3):
        yield cluster[-1].kill
        yield cluster.add


def pause(cluster):
    yield cluster[2].pause  # the others settle without it before the next step
    yield cluster[2].resume


def joins_and_leaves(cluster):
    def leave(node):
        assert node.stop() == 0
    for _ in range(2):
        yield cluster.add
        yield lambda: leave(cluster.live[2])


@pytest.mark.parametrize("events", [kills, pause,
                                    pytest.param(joins_and_leaves, marks=pytest.mark.sanitize)])
def test_sums_are_right_and_each_transfer_happens_once_with_no_error(make_cluster, events):
    cluster = make_cluster(3, **PATIENT)
    with contextlib.ExitStack() as stack:
        bank = Bank(cluster, stack)
        with Busy(bank.steps).running() as clients:
            clients.wait_for_turns(20)
            for event in events(cluster):
                event()
                cluster.wait_settled()
                clients.wait_for_turns(10)
    print({journal: len(done) for journal, done in bank.journals.items()})
    for node in cluster.live:
        bank.audit(node)
    cluster[0].kill()  # so that copies are read too
    cluster.wait_settled()
    bank.audit(cluster[1])


class Group:
    """Accounts that one client advances together, so that each shows how often that happened."""

    def __init__(self, cluster, name, by_script):
        self.keys = accounts_on_every_node(cluster, name, 3)
        self.by_script = by_script
        self.acknowledged = 0
        cluster[0].pipeline([("SET", key, 0) for key in self.keys])

    def advance(self, client):
        if self.by_script:
            client.call("EVAL", ADVANCE, len(self.keys), *self.keys)
        else:
            transaction(client, [("INCR", key) for key in self.keys])
        self.acknowledged += 1

    def check(self, client, read):
        """Returns the values, after checking that those which are there agree and are current."""
        earliest = self.acknowledged
        values = read(client, self.keys)
        present = {int(value) for value in values if value is not None}
        assert len(present) <= 1, f"{read.__name__} saw {dict(zip(self.keys, values))}"
        assert all(earliest <= value <= self.acknowledged + 1 for value in present), values
        return values


def kill_a_node_under_its_own_clients(cluster, victim):
    busy = [Group(cluster, f"busy{n}", by_script=n % 2) for n in range(10)]
    finished = [Group(cluster, f"finished{n}", by_script=n % 2) for n in range(2)]

    def writer(client, group):
        def step():
            try:
                group.advance(client)
            except OSError:
                assert not victim.live
                victim.wait_exit()
        return step

    def reader(client, read):
        groups = itertools.cycle(busy)
        return lambda: next(groups).check(client, read)

    with contextlib.ExitStack() as stack:
        def connect(node):
            return stack.enter_context(node.resp())

        writers = Busy([writer(connect(victim), group) for group in busy])
        readers = Busy([reader(connect(cluster[0]), read_by_multi),
                        reader(connect(cluster[1]), read_by_script)])
        with readers.running():
            with writers.running():
                writers.wait_for_turns(10)
                for group in finished:
                    group.advance(connect(victim))
                victim.kill()
            cluster.wait_settled()
            readers.wait_for_turns(len(busy))

        client = connect(cluster[0])
        missing = [group.check(client, read_by_multi).count(None) for group in busy]
        print(f"accounts missing in each group after the kill of {victim.name}: {missing}")
        for group in finished:
            assert group.check(client, read_by_script) == [b"1"] * len(group.keys)
        for group in busy:  # no account is still held
            transaction(client, [("SET", key, "free") for key in group.keys])
            assert set(cluster[1].command("MGET", *group.keys)) == {b"free"}


@pytest.mark.asan
def test_the_death_of_the_clients_own_node_never_leaves_half_a_transaction(make_cluster):
    cluster = make_cluster(2, **PATIENT)
    for _ in range(5):
        victim = cluster.add()
        cluster.wait_settled()
        kill_a_node_under_its_own_clients(cluster, victim)


@pytest.mark.sanitize
def test_a_held_key_does_not_expire_until_its_script_has_ended(cluster):
    counter, other = (cluster.key_owned_by(node, "frozen") for node in cluster[1:])
    script = """
        redis.call('SET', KEYS[1], 5, 'PX', 1)
        local start = redis.call('TIME')[1]
        while redis.call('TIME')[1] - start < 2 do redis.call('GET', KEYS[2]) end
        return {redis.call('INCR', KEYS[1]), redis.call('INCR', KEYS[1]),
                redis.call('PTTL', KEYS[1])}"""
    assert cluster[0].pipeline([("EVAL", script, 2, counter, other), ("EXISTS", counter)]) == [
        [6, 7, 0], 0]
    cluster[0].command("SET", counter, 5, "PX", 1)
    time.sleep(0.01)
    with cluster[0].resp() as client:
        assert transaction(client, [("GET", counter), ("GET", other)]) == [None, None]


def test_a_crowd_that_waits_for_one_key_leaves_room_for_other_transactions(make_cluster):
    node = make_cluster(1, threads=1, **PATIENT)[0]
    holds = """redis.call('SET', 'started', 1)
               repeat until redis.call('GET', 'free') return 1"""
    node.command("MSET", "held", 1, "from", 1)
    with contextlib.ExitStack() as stack:
        holder, *crowd = (stack.enter_context(node.resp()) for _ in range(301))
        holder.socket.sendall(holder.encode("EVAL", holds, 2, "held", "beside"))
        wait_until(lambda: node.command("GET", "started"), "the script to start")
        for n, client in enumerate(crowd):
            client.socket.sendall(client.encode("COPY", "held", f"copy:{n}"))
        wait_until(lambda: node.figure("coordinated_requests") > len(crowd), "the crowd to wait")
        assert node.command("RENAME", "from", "free") == b"OK"
        assert [client.read() for client in (holder, *crowd)] == [1] * 301
