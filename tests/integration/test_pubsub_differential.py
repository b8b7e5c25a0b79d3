"""One connection's commands of publish/subscribe and tracking get redis-server's replies."""

import pytest
from harness.resp_wire import Wire, encode

SUBSCRIBING = """
    UNSUBSCRIBE; PUNSUBSCRIBE; SUNSUBSCRIBE; PUBSUB NUMSUB; PUBSUB NUMSUB a b; PUBSUB CHANNELS a b
    PUBSUB; PUBSUB NOTHING; PUBLISH a; PUBLISH a b; SPUBLISH a b; SUBSCRIBE; SUBSCRIBE a a b
    PSUBSCRIBE a* ?; SSUBSCRIBE a c; PING; PING text; PING two texts; GET k; CLIENT GETNAME; NOTHING
    PUBSUB NUMPAT; PUBSUB CHANNELS b; PUBSUB SHARDNUMSUB a b; UNSUBSCRIBE b none; UNSUBSCRIBE
    PUNSUBSCRIBE ?; PUNSUBSCRIBE; GET k; SUNSUBSCRIBE c; SUNSUBSCRIBE; GET k; SUBSCRIBE a; RESET
    PUBLISH a b; MULTI; PUBLISH a b; PUBSUB NUMPAT; EXEC"""
TRACKING = """
    CLIENT TRACKINGINFO; CLIENT GETREDIR; CLIENT CACHING yes; CLIENT TRACKING; CLIENT TRACKING maybe
    CLIENT TRACKING on PREFIX; CLIENT TRACKING on PREFIX a; CLIENT TRACKING on REDIRECT x
    CLIENT TRACKING on REDIRECT 99999; CLIENT TRACKING on BCAST OPTIN
    CLIENT TRACKING on OPTIN OPTOUT; CLIENT TRACKING on BCAST PREFIX ab PREFIX a
    CLIENT TRACKINGINFO; CLIENT TRACKING on BCAST PREFIX a PREFIX prefix NOLOOP
    CLIENT TRACKING on BCAST PREFIX ab; CLIENT TRACKING on; CLIENT TRACKINGINFO; SET a 1
    CLIENT TRACKING off; CLIENT TRACKING on OPTIN; CLIENT TRACKING on OPTOUT; CLIENT CACHING no
    CLIENT CACHING maybe; CLIENT CACHING yes; CLIENT TRACKINGINFO; CLIENT GETREDIR; GET k; SET k 1
    CLIENT CACHING yes; GET k; SET k 2; SET k 3; CLIENT TRACKING off; CLIENT TRACKING on OPTOUT
    CLIENT CACHING yes; CLIENT CACHING no; GET k; SET k 4; GET k; DEL k; CLIENT CACHING no; NOTHING
    GET k; SET k 5; RESET; CLIENT GETREDIR"""


def replies(wire, version, commands):
    wire.call("HELLO", version)
    wire.call("DEL", "k")
    words = [command.split() for command in commands.replace("\n", ";").split(";")]
    wire.socket.sendall(b"".join(encode(*each) for each in words if each) + encode("ECHO", "end"))
    return list(iter(wire.read, ("$", b"end")))


@pytest.mark.asan
@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("commands", [SUBSCRIBING, TRACKING], ids=["subscribing", "tracking"])
def test_replies_are_those_of_redis(cluster, connect_to_redis, version, commands):
    with Wire(cluster[0].socket()) as ours, connect_to_redis() as theirs:
        expected = replies(theirs, version, commands)
        assert len(expected) > 35 and replies(ours, version, commands) == expected
