"""What the differential test cannot judge of collections: random picks, pages, order and limits."""

import pytest
from harness.resp import Resp, RespError

pytestmark = pytest.mark.asan
# With these, keys are on the client's node and on others.
KEYS = [f"key{n}" for n in range(6)]


@pytest.fixture
def client(cluster):
    with Resp(cluster[0].socket()) as connection:
        connection.call("FLUSHALL")
        yield connection


def fill(client, command, key, size):
    """Each name's value or score is its number."""
    names = [b"m%d" % n for n in range(size)]
    forms = {"HSET": lambda name: [name, name[1:]], "SADD": lambda name: [name],
             "ZADD": lambda name: [name[1:], name]}
    assert client.call(command, key, *(w for name in names for w in forms[command](name))) == size
    return set(names)


@pytest.mark.parametrize("size", [20, 400])
@pytest.mark.parametrize("add, pick, options", [
    ("HSET", "HRANDFIELD", ["WITHVALUES"]), ("SADD", "SRANDMEMBER", []),
    ("ZADD", "ZRANDMEMBER", ["WITHSCORES"])])
def test_random_picks_reach_every_element(client, size, add, pick, options):
    names = fill(client, add, "key", size)
    assert set(client.pipeline([(pick, "key")] * 25 * size)) == names
    assert set(client.call(pick, "key", -25 * size)) == names
    for count in (2, size // 2, size - 1):
        picks = client.call(pick, "key", count, *options)
        picked = picks[::1 + len(options)]
        assert len(picked) == len(set(picked) & names) == count
        assert not options or picks[1::2] == [name[1:] for name in picked]


@pytest.mark.parametrize("size", [20, 2000])
def test_spop_removes_what_it_returns(client, size):
    left = fill(client, "SADD", "key", size)
    for count in (1, 3, size // 2, size):
        popped = client.call("SPOP", "key", count)
        assert len(popped) == len(set(popped) & left) == min(count, len(left))
        left -= set(popped)
        assert set(client.call("SMEMBERS", "key")) == left
    assert client.call("EXISTS", "key") == 0


@pytest.mark.parametrize("add, scan, step", [("HSET", "HSCAN", 2), ("SADD", "SSCAN", 1),
                                             ("ZADD", "ZSCAN", 2)])
def test_a_scan_gives_each_element_once_in_pages(client, add, scan, step):
    names = fill(client, add, "key", 1000)
    cursor, seen = 0, []
    while True:
        cursor, page = client.call(scan, "key", cursor, "COUNT", 30, "MATCH", "*[^0]")
        assert len(page) <= 30 * step and float(cursor) == int(cursor)
        seen += page[::step]
        if cursor == b"0":
            break
    assert sorted(seen) == sorted(name for name in names if not name.endswith(b"0"))


def test_small_collections_have_the_order_of_redis(client):
    client.call("HSET", "hash", "z", 1, "a", 2, "m", 3, "z", 4)
    assert client.call("HGETALL", "hash") == [b"z", b"4", b"a", b"2", b"m", b"3"]
    client.call("SADD", "set", 10, -1, 9, -20)
    assert client.call("SMEMBERS", "set") == [b"-20", b"-1", b"9", b"10"]


def test_large_replies_come_whole_and_are_popped_once(client):
    elements = [b"%06d" % n * 100 for n in range(5000)]
    for key in KEYS:
        client.call("RPUSH", key, *elements)
        assert client.call("LRANGE", key, 0, -1) == elements
        assert client.pipeline([("MULTI",), ("LRANGE", key, 0, -1), ("EXEC",)])[2] == [elements]
        assert client.call("LPOP", key, 4000) == elements[:4000]
        assert client.call("LLEN", key) == 1000
        client.call("DEL", key)


def test_a_reply_has_a_limit(client):
    for key in KEYS:
        client.call("SADD", key, b"x" * 500_000)
        with pytest.raises(RespError, match="the reply would be over 64 MiB"):
            client.call("SRANDMEMBER", key, -200)
        with pytest.raises(RespError, match="at most 1000000 elements"):
            client.call("SRANDMEMBER", key, -2**63 + 1)


def test_reads_count_as_hits_and_misses(client):
    def counts():
        lines = client.call("INFO", "stats").decode().split()
        fields = dict(line.split(":") for line in lines if ":" in line)
        return int(fields["keyspace_hits"]), int(fields["keyspace_misses"])
    hits, misses = counts()
    for key in KEYS:
        assert client.call("HGETALL", key) == [] and client.call("ZSCORE", key, "a") is None
        client.call("HSET", key, "a", 1)
        assert client.call("HGET", key, "a") == b"1"
    assert counts() == (hits + len(KEYS), misses + 2 * len(KEYS))
