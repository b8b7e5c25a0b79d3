"""Commands that take a large collection from one slot to another, or a little of it."""

import pytest
from harness import MIB, RespError
from harness.busy import transaction

SIZE = 40_000  # several pieces of every type
PATIENT = {"request_timeout": "30s"}
KINDS = {
    "HSET": (lambda n: (f"member:{n:010}", n), ("HGETALL",)),
    "SADD": (lambda n: (f"member:{n:010}",), ("SMEMBERS",)),
    "ZADD": (lambda n: (n / 7, f"member:{n:010}"), ("ZRANGE", 0, -1, "WITHSCORES")),
    "RPUSH": (lambda n: (f"member:{n:010}",), ("LRANGE", 0, -1)),
}


def fill(client, adds, key, numbers):
    for start in range(0, len(numbers), 5000):
        client.call(adds, key, *(word for n in numbers[start:start + 5000]
                                 for word in KINDS[adds][0](n)))


def contents(client, adds, key):
    name, *words = KINDS[adds][1]
    return client.call(name, key, *words)


@pytest.fixture(scope="module")
def roomy(make_module_cluster):
    return make_module_cluster(3, memory="256mb", **PATIENT)


@pytest.mark.asan
@pytest.mark.parametrize("adds", KINDS)
def test_rename_and_copy_keep_every_element_and_the_expiry(roomy, adds):
    first, second = (roomy.key_owned_by(node, adds) for node in roomy[1:])
    with roomy[0].resp() as client:
        fill(client, adds, first, range(SIZE))
        client.call("EXPIRE", first, 1000)
        client.call("SET", second, "replaced")
        before = contents(client, adds, first)
        twin = f"{{{second}}}twin"
        assert client.pipeline([("RENAMENX", first, second), ("RENAME", first, second),
                                ("COPY", second, twin), ("EXISTS", first)]) == [0, b"OK", 1, 0]
        for key in second, twin:
            assert contents(client, adds, key) == before and 0 < client.call("TTL", key) <= 1000


@pytest.mark.asan
def test_a_small_source_is_combined_with_a_large_one_as_within_a_slot(roomy):
    def run(client, small, large, out):
        fill(client, "ZADD", small, range(SIZE - 3000, SIZE + 500, 2))
        fill(client, "ZADD", large, range(SIZE))
        stored = [("ZINTERSTORE", out, 2, large, small, "WEIGHTS", 3, 0.1),
                  ("ZDIFFSTORE", out, 2, small, large), ("ZDIFFSTORE", out, 2, large, small),
                  ("ZINTERSTORE", out, 2, large, f"{small}:absent"),
                  ("ZRANGESTORE", out, large, 0, 9, "REV"),
                  ("ZRANGESTORE", out, large, 1000, 10, "BYSCORE", "REV", "LIMIT", 5, 3000)]
        return [(client.call(*command), contents(client, "ZADD", out)) for command in stored]

    with roomy[0].resp() as client:
        apart = run(client, *(roomy.key_owned_by(node, "combined") for node in roomy))
        assert [count for count, _ in apart] == [1500, 250, SIZE - 1500, 0, 10, 3000]
        assert apart == run(client, "{one}small", "{one}large", "{one}out")


def test_a_little_of_a_large_source_sends_few_bytes(lab):
    cluster = lab.cluster(2, copies=1, **PATIENT)
    small, large = (cluster.key_owned_by(node) for node in cluster)
    with cluster[0].resp() as client:
        fill(client, "ZADD", small, range(5))
        fill(client, "ZADD", large, range(SIZE))
        with lab.recording() as recording:
            assert client.pipeline([("ZRANGESTORE", small, large, 0, 9), ("ZDIFF", 2, small, large),
                                    ("ZINTERCARD", 2, small, large)]) == [10, [], 10]
            assert 500 < sum(len(packet.payload) for packet in recording.packets()) < 100_000


def test_a_copy_that_runs_out_of_memory_half_way_changes_nothing(make_cluster):
    node = make_cluster(1, memory="16mb", eviction="none", **PATIENT)[0]
    with node.resp() as client:
        for _ in range(7):
            client.call("RPUSH", "source", *[b"x" * 1000] * 1000)
        client.call("SET", "target", "kept")
        with pytest.raises(RespError, match="^OOM"):
            client.call("COPY", "source", "target", "REPLACE")
        assert client.pipeline([("GET", "target"), ("LLEN", "source")]) == [b"kept", 7000]


def test_a_write_returns_more_than_its_receipt_keeps(roomy):
    key, element = roomy.key_owned_by(roomy[1], "popped"), b"x" * (MIB // 2)
    with roomy[0].resp() as client:
        client.pipeline([("RPUSH", key, element)] * 13)
        assert transaction(client, [("LPOP", key, 12), ("LLEN", key)]) == [[element] * 12, 1]
