"""TLS and the password on the client ports, and their reload on SIGHUP."""

import os
import shutil
import signal
import ssl
import threading

import pytest
import redis
from harness import Resp, RespError, run
from harness import memcached_wire as mc
from harness.certificates import context_of
from harness.connections import DIALECTS, is_closed, read_exactly, read_to_end
from pymemcache.client.base import Client


@pytest.fixture(scope="module")
def node(make_module_cluster, pki):
    return make_module_cluster(1, tls_cert=pki / "first.crt", tls_key=pki / "first.key",
                               tls_context=context_of(pki), threads=4)[0]


@pytest.mark.parametrize("dialect", DIALECTS, ids=lambda dialect: dialect.name)
@pytest.mark.sanitize
def test_every_protocol_is_served_with_tls_and_refused_without(node, dialect):
    with node.tls_context.wrap_socket(node.socket(dialect.port(node))) as connection:
        connection.sendall(dialect.hello)
        assert read_exactly(connection, len(dialect.answer)) == dialect.answer
    with node.socket(dialect.port(node)) as connection:
        connection.sendall(dialect.hello)
        reply = read_to_end(connection)
    assert reply.startswith(dialect.error) and b"requires TLS" in reply


@pytest.mark.sanitize
def test_stock_clients_share_a_cluster_over_tls(make_cluster, pki):
    files = {"cacert": pki / "ca.crt", "cert": pki / "client.crt", "key": pki / "client.key"}
    context = context_of(pki, "client")
    first, second = cluster = make_cluster(
        2, tls_cert=pki / "first.crt", tls_key=pki / "first.key", tls_ca=files["cacert"],
        tls_context=context, password="sesame")
    items = {cluster.key_owned_by(node): os.urandom(300_000) for node in cluster}
    with redis.Redis(first.host, first.port, password="sesame", ssl=True, ssl_keyfile=files["key"],
                     ssl_certfile=files["cert"], ssl_ca_certs=files["cacert"]) as client:
        assert client.mset(items) and client.mget(items) == list(items.values())

    text = Client((second.host, second.memcached_port), tls_context=context, default_noreply=False)
    assert text.set("login", "app sesame") and text.get_many(items) == items
    assert text.set("said", "over TLS")
    text.close()

    with mc.Wire(context.wrap_socket(first.socket(first.memcached_port))) as binary:
        assert binary.response(mc.packet(mc.SASL_AUTH, b"PLAIN", b"\0app\0sesame")).status == mc.OK
        gets = b"".join(mc.packet(mc.GETKQ, key.encode()) for key in items)
        assert {got.key.decode(): got.value for got in binary.responses(gets)} == items

    flags = [word for name, path in files.items() for word in (f"--{name}", path)]
    done = run("redis-cli", "-h", first.host, "-p", first.port, "--tls", *flags, "get", "said",
               env={"REDISCLI_AUTH": "sesame"})
    assert done.stdout == "over TLS\n"


def test_a_command_without_tls_does_not_run(node):
    with node.socket() as connection:
        connection.sendall(b"SET plain 1\r\n")
        assert is_closed(connection)
    assert node.command("GET", "plain") is None


@pytest.mark.sanitize
def test_values_and_pipelines_cross_record_boundaries(node):
    sizes = [0, 2000, 4096, 4097, 16350, 16384, 16385, 70_000, 1_000_000]
    values = {f"tls:{size}": os.urandom(size) for size in sizes}
    with node.resp() as client:
        for key, value in values.items():
            assert client.call("SET", key, value) == b"OK"
        assert client.pipeline([("GET", key) for key in values] * 12) == [*values.values()] * 12
    with node.resp() as client:  # one record, which is larger than a new connection's first read
        assert client.pipeline([("INCR", "n")] * 700) == list(range(1, 701))


@pytest.mark.sanitize
def test_a_broken_handshake_is_logged_and_closed(node):
    with node.socket() as connection:
        connection.sendall(b"\x16\x03\x01\x00\x08" + b"\xff" * 8)
        assert is_closed(connection)
    node.wait_for_log("TLS with client")


def test_a_tls_client_of_a_plain_port_fails_at_once(make_cluster, pki):
    plain = make_cluster(1)[0]
    for port in (plain.port, plain.memcached_port):
        with plain.socket(port) as connection, pytest.raises(ssl.SSLError):
            context_of(pki).wrap_socket(connection)


@pytest.mark.asan
def test_with_an_authority_only_its_clients_get_in(make_cluster, pki):
    node = make_cluster(1, tls_cert=pki / "first.crt", tls_key=pki / "first.key",
                        tls_ca=pki / "ca.crt", tls_context=context_of(pki, "client"))[0]
    for identity in (None, "outsider"):
        with node.socket() as connection, pytest.raises((ssl.SSLError, ConnectionError)):
            Resp(context_of(pki, identity).wrap_socket(connection)).call("SET", "got-in", 1)
    assert node.command("GET", "got-in") is None


@pytest.mark.sanitize
def test_sighup_reloads_the_certificate_and_password_or_keeps_them(make_cluster, pki, tmp_path):
    cert, key, password = tmp_path / "cert", tmp_path / "key", tmp_path / "password"
    shutil.copy(pki / "first.crt", cert)
    shutil.copy(pki / "first.key", key)
    password.write_text("the old password\n")
    node = make_cluster(1, tls_cert=cert, tls_key=key, password_file=password,
                        tls_context=context_of(pki))[0]

    def subject():
        with node.resp() as client:
            return client.socket.getpeercert()["subject"][0][0][1]

    with node.resp() as lasting:
        shutil.copy(pki / "second.crt", cert)
        password.write_text("")
        node.signal(signal.SIGHUP)
        node.wait_for_log("keeping the old password")
        node.wait_for_log("keeping the old TLS certificate")
        assert subject() == "first"

        shutil.copy(pki / "second.key", key)
        password.write_text("the new password\n")
        node.signal(signal.SIGHUP)
        node.wait_for_log("reloaded the password")
        for wrong in ("the old password", "the new passwor", "the new password!"):
            with pytest.raises(RespError, match="WRONGPASS"):
                lasting.call("AUTH", wrong)
        node.password = "the new password"
        assert subject() == "second"
        assert lasting.call("PING") == b"PONG"
    assert node.figure("auth_failures") == 3
    assert "the new password" not in node.log()


@pytest.mark.parametrize("cert,key,flag", [("first.key", "first.key", "--tls-cert"),
                                           ("first.crt", "second.key", "--tls-key")])
@pytest.mark.asan
def test_a_wrong_file_is_named(make_cluster, pki, cert, key, flag):
    node = make_cluster(0).new_node(tls_cert=pki / cert, tls_key=pki / key).start(wait=False)
    assert node.wait_exit() in (1, 2)
    assert f"cannot use {flag}" in node.log()


def test_only_unauthenticated_clients_are_closed_after_a_while(make_cluster, pki):
    node = make_cluster(1, tls_cert=pki / "first.crt", tls_key=pki / "first.key",
                        password="open sesame")[0]
    with node.resp() as known, node.socket() as silent, node.socket() as halfway:
        halfway.sendall(b"\x16\x03\x01")
        unauthenticated = [node.tls_context.wrap_socket(node.socket(port))
                           for port in (node.port, node.memcached_port)]
        for client in unauthenticated:
            with client:
                assert b"authentication timed out" in read_to_end(client)
        assert is_closed(silent) and is_closed(halfway)
        assert known.call("PING") == b"PONG"


def test_a_pipeline_that_had_to_wait_is_read_to_its_end(make_cluster, pki):
    """The node stops reading while its copy is behind, with part of a record still in OpenSSL."""
    cluster = make_cluster(2, tls_cert=pki / "first.crt", tls_key=pki / "first.key")
    for size in range(2000, 2020):
        cluster[1].pause()
        resumer = threading.Timer(0.05, cluster[1].resume)
        resumer.start()
        replies = cluster[0].pipeline([("SET", key, "x" * size) for key in range(4000)])
        resumer.join()
        assert set(replies) == {b"OK"}
