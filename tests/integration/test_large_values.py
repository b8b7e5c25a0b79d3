"""A --max-value that is given holds in every protocol, up to the largest."""

import os

import pytest
from harness import MIB
from harness import memcached_wire as mc
from harness.native_client import Client, pb


@pytest.mark.parametrize("size", [8 * MIB, pytest.param(512 * MIB, marks=pytest.mark.slow)])
def test_a_raised_max_value_arrives_in_pieces_and_is_forwarded_and_copied(make_cluster, size):
    """Copying the input anew for each piece would take hours at 512 MiB."""
    cluster = make_cluster(2, max_value=size, memory=3 * size, request_timeout="60s")
    entry, value = cluster[0], os.urandom(size)
    key = cluster.key_owned_by(cluster[1]).encode()

    def trickle(connection, request):
        for start in range(0, len(request), 4000):
            connection.sendall(request[start:start + 4000])

    def check_and_delete(node):
        assert bool(node.command("GETDEL", key) == value)  # a diff of the two would take too long

    with mc.Wire.to(entry) as text, mc.Wire.to(entry) as binary, Client(entry.socket()) as native:
        trickle(text.socket, mc.set_line(key, value))
        assert text.line() == b"STORED"
        check_and_delete(entry)
        trickle(binary.socket, mc.set_packet(key, value))
        assert binary.response().status == mc.OK
        check_and_delete(entry)
        trickle(native.socket, native.encode({"set": {"key": key, "value": value}}))
        assert native.receive().status == pb.STATUS_OK
        check_and_delete(entry)
    with entry.resp() as client:
        trickle(client.socket, client.encode("SET", key, value))
        assert client.read() == b"OK"
    cluster[1].kill()
    check_and_delete(entry)
