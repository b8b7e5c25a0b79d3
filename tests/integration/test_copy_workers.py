"""Copies that several workers apply keep each key's writes in order."""

import pytest
from harness import RespError
from harness.faults import repeating

KEYS = range(300)


def writes(turn):
    """Enough at once for other workers to be woken. Each kind rests on the write before it."""
    commands = []
    for key in KEYS:
        commands += [("SET", f"text:{key}", b"%d" % turn + b"." * 1100),
                     ("APPEND", f"text:{key}", "!"), ("HINCRBY", f"hash:{key}", "count", 1)]
    # This one is too large for a queue, and must not overtake the small one.
    return commands + [("SET", "large", "small"), ("SET", "large", b"%d" % turn + b"." * 40_000)]


@pytest.mark.sanitize
def test_copies_have_every_write_after_a_join_and_a_kill(make_cluster):
    cluster = make_cluster(2, threads=3, request_timeout="60s")
    turns = []
    with cluster[0].resp() as client:
        def write():
            turns.append(client.pipeline(writes(len(turns) + 1)))

        with repeating(write):
            cluster.add()
            cluster.wait_settled()
        write()
    assert not [reply for replies in turns for reply in replies if isinstance(reply, RespError)]
    cluster[0].kill()
    last = b"%d" % len(turns)
    with cluster[1].resp() as client:
        texts = client.pipeline([("GET", f"text:{key}") for key in KEYS])
        counts = client.pipeline([("HGET", f"hash:{key}", "count") for key in KEYS])
        assert set(texts) == {last + b"." * 1100 + b"!"}
        assert set(counts) == {last}
        assert client.call("GET", "large") == last + b"." * 40_000
