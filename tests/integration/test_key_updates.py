"""TLS keys are updated on connections that live long, as RFC 8446 advises in section 5.5."""

import re
import socket

import pytest
from harness import release, wait_until
from harness.certificates import context_of
from harness.connections import read_exactly

PEER_INTERVAL = 1 << 12
CLIENT_INTERVAL = 1 << 23


def updates(node, direction):
    """For each update that the node has logged, how many records the old key had protected."""
    return [int(count) for count in re.findall(
        f"updated the TLS key for {direction}, after (\\d+) records", node.log())]


@pytest.mark.parametrize("released", [False, True], ids=["this-build", "released"])
def test_a_peer_link_updates_its_keys_both_ways_and_stays_open(make_cluster, released):
    cluster = make_cluster(1, threads=1, copies=1, log_level="debug", request_timeout="30s",
                           env={"RINGCACHE_CLUSTER_KEY": "k" * 32})
    node = cluster[0]
    peer = cluster.add(binary=release.released_server() if released else None)
    cluster.wait_settled()
    key = cluster.key_owned_by(peer)
    with node.resp() as client:
        # Each forwarded request takes a record each way.
        for count in range(1, 2 * PEER_INTERVAL + 100):
            assert client.call("INCR", key) == count
    wait_until(lambda: len(updates(node, "sending to a peer")) >= 2, "two updates to be logged")
    # The released node updates only when it is asked to. A link that had to be opened again would
    # have started counting afresh.
    wait_until(lambda: len(updates(node, "receiving from a peer")) >= (1 if released else 2),
               "the peer's updates to be logged")
    received = updates(node, "receiving from a peer")
    assert max(received) < (2 if released else 1) * PEER_INTERVAL + 100
    assert "closed a peer link" not in node.log() + peer.log()


@pytest.mark.slow
def test_a_client_is_asked_to_update_its_key(make_cluster, pki):
    node = make_cluster(1, tls_cert=pki / "first.crt", tls_key=pki / "first.key",
                        log_level="debug", tls_context=context_of(pki))[0]
    size = 1 << 19
    with node.resp() as client:
        for _ in range(2 * CLIENT_INTERVAL // size):
            client.socket.sendall(b"*3\r\n$3\r\nSET\r\n$3\r\nkey\r\n$%d\r\n" % size)
            client.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 1)
            for _ in range(size):
                client.socket.send(b"x")  # a record for each byte
            client.socket.sendall(b"\r\n")
            client.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 0)
            assert read_exactly(client.socket, 5) == b"+OK\r\n"
        assert client.call("GET", "key") == b"x" * size
    [records] = wait_until(lambda: updates(node, "receiving from a client"), "the update")
    assert 2 * CLIENT_INTERVAL <= records < 2 ** 24.5
