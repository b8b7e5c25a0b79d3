"""--memcached-trust: who may use the memcached port without the password."""

import socket
import ssl

import pytest
from harness import Resp, RespError, program, run
from harness import memcached_wire as mc
from harness.certificates import context_of
from harness.memcached_wire import Wire

pytestmark = pytest.mark.asan
PASSWORD = "sesame"


@pytest.fixture(scope="module")
def node(make_module_cluster):
    return make_module_cluster(1, password=PASSWORD,
                               memcached_trust="::/1, 127.9.4.0/22, 127.9.9.9")[0]


def connect(node, source, port=None):
    return socket.create_connection((node.host, port or node.memcached_port), 60, (source, 0))


@pytest.mark.parametrize("source, trusted", [
    ("127.9.3.255", False), ("127.9.4.0", True), ("127.9.7.255", True), ("127.9.8.0", False),
    ("127.9.9.9", True), ("127.9.9.8", False)])
def test_only_the_named_networks_need_no_password(node, source, trusted):
    with Wire(connect(node, source)) as text, Wire(connect(node, source)) as binary:
        assert text.line(b"mg absent v\r\n") == (
            b"EN" if trusted else b"CLIENT_ERROR unauthenticated")
        assert binary.response(mc.packet(mc.GET, b"absent")).status == (
            mc.NOT_FOUND if trusted else mc.AUTH_ERROR)


def test_the_other_ports_still_need_it(node):
    with Resp(connect(node, "127.9.9.9", node.port)) as client:
        with pytest.raises(RespError, match="NOAUTH"):
            client.call("GET", "key")
    with connect(node, "127.9.9.9", node.http_port) as http:
        http.sendall(b"GET /api/status HTTP/1.0\r\n\r\n")
        assert b" 401 " in http.recv(100)


def test_a_trusted_client_that_logs_in_does_not_store_the_password(node):
    for key, value in [(b"login", f"app {PASSWORD}".encode()), (b"words", b"two words")]:
        with Wire(connect(node, "127.9.9.9")) as wire:
            assert wire.line(mc.set_line(key, value)) == b"STORED"
    assert node.command("MGET", "login", "words") == [None, b"two words"]
    assert node.figure("auth_failures") == 0


def test_an_ipv4_client_of_an_ipv6_socket_is_matched_as_ipv4(make_cluster):
    node = make_cluster(0).new_node(host="127.0.0.1", bind="::ffff:127.0.0.1", password=PASSWORD,
                                    memcached_trust="127.9.9.9").start()
    for source, reply in [("127.9.9.9", b"MN"), ("127.9.9.8", b"CLIENT_ERROR unauthenticated")]:
        with Wire(connect(node, source)) as wire:
            assert wire.line(b"mn\r\n") == reply


def test_a_certificate_can_stand_in_for_the_password(make_cluster, pki):
    signed = context_of(pki, "client")
    node = make_cluster(1, password=PASSWORD, memcached_trust="0.0.0.0/0", tls_context=signed,
                        tls_cert=pki / "first.crt", tls_key=pki / "first.key",
                        tls_ca=pki / "ca.crt")[0]
    with Wire(signed.wrap_socket(node.socket(node.memcached_port))) as wire:
        assert wire.line(b"ms key 1\r\na\r\n") == b"HD"
    with pytest.raises((ssl.SSLError, ConnectionError)):
        with Wire(context_of(pki).wrap_socket(node.socket(node.memcached_port))) as wire:
            wire.line(b"ms key 1\r\nb\r\n")
    with Wire.to(node) as wire:
        assert b"requires TLS" in wire.line(b"ms key 1\r\nc\r\n")
    assert node.command("GET", "key") == b"a"


@pytest.mark.parametrize("flags, error", [
    *(([text], f"'{text}' is not an IP address") for text in [
        "10.1", "010.0.0.1", "app.example", "10.0.0.0/", "10.0.0.0/33", "10.0.0.0/-8", "::/129"]),
    (["10.1.2.3/16"], "bits set after its prefix"),
    (["10.0.0.0/8,0.0.0.0/0"], "'0.0.0.0/0' would let everyone in"),
    (["::/0"], "would let everyone in"),
    (["10.0.0.0/8", "--bind", "0.0.0.0"], "without a password"),
])
def test_wrong_networks_are_named(flags, error):
    done = run(program("ringcached"), "--check-config", "--memcached-trust", *flags)
    assert done.returncode == 2 and error in done.stderr
