"""The meta flags that came after memcached 1.6.18, which the differential tests cannot cover."""

import pytest
from harness import release
from harness import memcached_wire as mc
from harness.memcached_wire import Wire

pytestmark = pytest.mark.asan

# Each is a list of commands on one key, K, with their replies.
DIALOGUES = {
    "E on ms": [
        ("ms K 1 E7 c|a", "HD c7"), ("gets K", "VALUE K 0 1 7|a|END"), ("ms K 1 C6 E8|b", "EX"),
        ("ms K 1 C7 E8|b", "HD"), ("ms K 1 ME E9|c", "NS"), ("mg K T100 c v", "VA 1 c8|b"),
        ("touch K 200", "TOUCHED"), ("ms K 1 MA C8 E9 c|c", "HD c9"),
        ("ms K 1 MP E18446744073709551615|a", "HD"), ("mg K c v", "VA 3 c18446744073709551615|abc"),
        ("cas K 0 0 1 18446744073709551615|d", "STORED"), ("ms K 1 C18446744073709551615|e", "EX"),
    ],
    "an older token stores a stale value": [
        ("ms K 1 E10|a", "HD"), ("ms K 1 I C11 E11|b", "EX"), ("ms K 1 I C9 E12|b", "HD"),
        ("mg K c v", "VA 1 c12 X W|b"),
    ],
    "E on mg": [("mg K E5", "EN"), ("mg K N100 E5 c", "HD c5 W"), ("mg K N100 E6 c", "HD c5 Z")],
    "E on md": [
        ("ms K 1|a", "HD"), ("md K I E3", "HD"), ("mg K c v", "VA 1 c3 X W|a"),
        ("md K I C3", "HD"), ("md K C3", "EX"), ("mg K v", "VA 1 X W|a"), ("md K E4", "HD"),
        ("mg K", "EN"),
    ],
    "E on ma": [
        ("ma K N0 J5 E2 c v", "VA 1 c2|5"), ("ma K C1", "EX"), ("ma K C2 E3 c v", "VA 1 c3|6"),
        ("incr K 10", "16"), ("ma K C3", "EX"),
    ],
    "x on md": [
        ("md K x", "NF"), ("ms K 3 F5 T100 E7|abc", "HD"), ("md K x C6", "EX"), ("md K x", "HD"),
        ("mg K c f t v", "VA 0 c7 f0 t-1|"), ("md K x I E8 F2 T100", "HD"),
        ("mg K c f s", "HD c8 f2 s0 X W"), ("md K x T-1", "HD"), ("mg K", "EN"),
    ],
    "C on mg": [
        ("mg K C1 v", "EN"), ("ms K 1 E4|a", "HD"), ("mg K C4 v s", "HD s1"),
        ("mg K C5 v c", "VA 1 c4|a"), ("mg K C0 v", "VA 1|a"), ("mg K C4 v T-1", "HD"),
        ("mg K", "EN"),
    ],
    "N and s on ms": [
        ("ms K 2 MA s|bc", "NS s2"), ("ms K 2 MA N0 T100 F3 s|bc", "HD s2"),
        ("ms K 1 MP N100 F4 s|a", "HD s3"), ("ms K 1 MA s|d", "HD s4"),
        ("mg K f t v", "VA 4 f3 t-1|abcd"), ("ms K 1 s|e", "HD s1"), ("md K", "HD"),
        ("ms K 1 MP N-1|a", "HD"), ("mg K", "EN"),
    ],
    "a quiet ma makes a key in silence": [("ma K N0 J3 q v|mg K v", "VA 1|3")],
    "wrong flags": [
        ("md K Cx", "CLIENT_ERROR bad token in command line format"),
        ("ms K 1 Ex|a", "CLIENT_ERROR bad token in command line format"),
        ("md K x x", "CLIENT_ERROR duplicate flag"), ("md K !", "CLIENT_ERROR invalid flag"),
    ],
}


def lines(text, key):
    return text.replace("K", key).replace("|", "\r\n").encode() + b"\r\n"


@pytest.mark.parametrize("name", DIALOGUES)
def test_replies_from_the_owner_and_through_another_node(cluster, name):
    with Wire.to(cluster[0]) as wire:
        for owner in cluster.nodes[:2]:
            key = cluster.key_owned_by(owner, name.replace(" ", "-"))
            for command, reply in DIALOGUES[name]:
                assert wire.text(lines(command, key)) == lines(reply, key), command


def test_a_chosen_token_is_memcacheds_alone(cluster):
    key = cluster.key_owned_by(cluster[1], "watched")
    with Wire.to(cluster[0]) as wire, Wire.to(cluster[2]) as binary, cluster[0].resp() as redis:
        assert wire.text(lines("ms K 1 E0|a", key)) == (
            b"CLIENT_ERROR the CAS value of flag E must not be 0\r\n")
        for change in ["ms K 1 E{}|b", "md K x"]:  # each leaves the token as it was
            token = wire.meta(lines("ms K 1 c|a", key)[:-2])[1]["c"]
            redis.call("WATCH", key)
            assert wire.text(lines(change.format(token) + "|mg K c", key)) == (
                f"HD\r\nHD c{token}\r\n".encode())
            assert redis.pipeline([("MULTI",), ("GET", key), ("EXEC",)])[-1] is None

        assert wire.text(lines("ms K 1 E7|1", key)) == b"HD\r\n"
        assert binary.response(mc.packet(mc.GET, key.encode())).cas == 7
        assert redis.pipeline([("WATCH", key), ("MULTI",), ("GET", key), ("EXEC",)])[-1] == [b"1"]
        for command in [("INCR", key), ("EXPIRE", key, 100)]:
            assert binary.response(mc.set_packet(key.encode(), b"1", cas=7)).status == mc.OK
            assert wire.text(lines("ms K 1 E7|1", key)) == b"HD\r\n"
            redis.call(*command)
            assert binary.response(mc.set_packet(key.encode(), b"1", cas=7)).status == mc.EXISTS
            assert wire.text(lines("ms K 1 E7|1", key)) == b"HD\r\n"


def test_chosen_tokens_last_through_a_handover_and_a_failover(make_cluster):
    cluster = make_cluster(2)
    values = {n: b"v" * size for n, size in enumerate([0, 1, 247, 248, 255, 300_000] * 10, 1)}

    def check(node):
        with Wire.to(node) as wire:
            for n, value in values.items():
                assert wire.meta(b"mg key%d c v" % n) == ("VA", {"c": str(n)}, value)

    with Wire.to(cluster[0]) as wire:
        for n, value in values.items():
            assert wire.meta(b"ms key%d %d E%d\r\n%s" % (n, len(value), n, value))[0] == "HD"
            assert wire.meta(b"mg key%d T1000" % n)[0] == "HD"  # which makes its record grow
    cluster.add()
    cluster.wait_settled()
    check(cluster[2])
    cluster[0].kill()
    cluster.wait_settled()
    check(cluster[1])


def test_release_0_1_never_ignores_a_flag(make_cluster):
    cluster = make_cluster(1)
    new, old = cluster[0], cluster.add(binary=release.released_server())
    cluster.wait_settled()
    theirs, ours = cluster.key_owned_by(old), cluster.key_owned_by(new)
    with_e = ["ms K 1 E5|2", "ms K 1 MA E5|2", "md K I E5", "ma K E5", "mg K N9 E5"]
    with Wire.to(new) as wire:
        for key, cause, commands in [
                (theirs, b"release that lacks", with_e + ["md K x", "ms K 1 MA N9|2"]),
                (ours, b"finish the upgrade", with_e)]:  # its copy would lose the token
            token = wire.meta(lines("ms K 1 c|1", key)[:-2])[1]["c"]
            for command in commands:
                reply = wire.text(lines(command, key))
                assert reply.startswith(b"SERVER_ERROR") and cause in reply, command
            assert wire.text(lines(f"mg K C{token} v|ms K 1 MA C{token} s|0|mg K v", key)) == (
                lines("HD|HD s2|VA 2|10", key))
