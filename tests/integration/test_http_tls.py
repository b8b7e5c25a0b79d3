"""The HTTP port under --http-tls."""

import contextlib
import json
import os
import shutil
import signal
import socket
import ssl
import struct

import pytest
from harness import PortLease, Process, Resp, program, wait_until
from harness.certificates import context_of
from harness.connections import is_closed, read_to_end

sanitize = pytest.mark.sanitize
PASSWORD = "sesame"
GUARDED = ("/", "/main.js", "/metrics", "/api/status", "/api/ring", "/api/locate?key=a")


@pytest.fixture(scope="module")
def cluster(make_module_cluster, pki):
    return make_module_cluster(2, tls_cert=pki / "first.crt", tls_key=pki / "first.key",
                               http_tls=True, password=PASSWORD, tls_context=context_of(pki))


@pytest.fixture(scope="module")
def mutual(make_module_cluster, pki):
    """A node that only --tls-ca protects."""
    return make_module_cluster(1, tls_cert=pki / "first.crt", tls_key=pki / "first.key",
                               tls_ca=pki / "ca.crt", http_tls=True,
                               tls_context=context_of(pki, "client"))[0]


def request(path):
    return f"GET {path} HTTP/1.0\r\nAuthorization: Bearer {PASSWORD}\r\n\r\n".encode()


def status(node, context, path):
    with context.wrap_socket(node.socket(node.http_port)) as connection:
        connection.sendall(request(path))
        return int(read_to_end(connection).split()[1])


@sanitize
def test_every_route_is_served_and_keeps_its_password(cluster):
    node = cluster[0]
    for path in GUARDED:
        assert (node.http(path).status, node.http(path, headers={}).status) == (200, 401)
    for path in ("/healthz", "/readyz"):
        assert node.http(path, headers={}).status == 200
    assert len(json.loads(node.http("/api/ring").text)["owners"]) == 16384
    wait_until(lambda: [bool(member["figures"]) for member in
                        json.loads(node.http("/api/status").text)["members"]] == [True, True])


@sanitize
@pytest.mark.parametrize("sent", [
    request("/metrics"), request("/readyz"), b"OPTIONS * HTTP/1.1\r\n",
    b"POST / HTTP/1.1\r\n\r\n" + b"x" * 40_000], ids=range(4))
def test_plain_http_is_told_to_use_tls(cluster, sent):
    with cluster[0].socket(cluster[0].http_port) as connection:
        connection.sendall(sent)
        head, _, body = read_to_end(connection).partition(b"\r\n\r\n")
    assert head.startswith(b"HTTP/1.1 400 ") and body == b"this port requires TLS: use https://\n"


@sanitize
@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_a_request_in_many_records_gets_a_whole_reply_and_a_clean_close(cluster, pki, version):
    node, context = cluster[0], context_of(pki)
    context.maximum_version = version
    context.options &= ~ssl.OP_IGNORE_UNEXPECTED_EOF
    with context.wrap_socket(node.socket(node.http_port), suppress_ragged_eofs=False) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 1)  # so they arrive together
        for byte in request("/api/ring"):
            connection.sendall(bytes([byte]))
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 0)
        body = read_to_end(connection).partition(b"\r\n\r\n")[2]
    assert len(json.loads(body)["owners"]) == 16384


@sanitize
def test_stalled_and_broken_clients_hold_nothing_up(cluster):
    node = cluster[0]

    def descriptors():
        return len(os.listdir(f"/proc/{node.pid}/fd"))
    before = descriptors()
    with contextlib.ExitStack() as stack:
        stalled = [stack.enter_context(node.socket(node.http_port, timeout=8)) for _ in range(150)]
        for connection, start in zip(stalled, [b"", b"\x16\x03\x01", b"GET"] * 50):
            with contextlib.suppress(ConnectionError):
                connection.sendall(start)
        assert node.http("/healthz").status == 200 and node.command("PING") == b"PONG"
        assert all(is_closed(connection) for connection in stalled[:3])
        assert descriptors() <= before + 70
    with node.socket(node.http_port, timeout=8) as connection:
        connection.sendall(b"\x16\x03\x01\x00\x08" + b"\xff" * 8)
        assert is_closed(connection)
    with node.tls_context.wrap_socket(node.socket(node.http_port, timeout=8)) as connection:
        with contextlib.suppress(ConnectionError, ssl.SSLError):
            connection.sendall(b"GET /" + b"a" * 200_000)
        assert is_closed(connection)
    for _ in range(20):  # these hang up before their answer
        with node.tls_context.wrap_socket(node.socket(node.http_port)) as connection:
            connection.sendall(request("/api/status"))
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    assert node.http("/api/status").status == 200
    wait_until(lambda: descriptors() <= before + 2, "the connections to be closed")


@sanitize
def test_with_an_authority_only_health_checks_need_no_certificate(mutual, pki):
    for path in ("/healthz", "/readyz", *GUARDED):
        assert status(mutual, context_of(pki), path) == (403 if path in GUARDED else 200)
        assert status(mutual, context_of(pki, "client"), path) == 200
    with pytest.raises((ssl.SSLError, ConnectionError)):
        outsider = context_of(pki, "outsider")
        outsider.maximum_version = ssl.TLSVersion.TLSv1_2  # where the handshake itself fails
        status(mutual, outsider, "/metrics")


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_a_probes_session_opens_nothing_else(mutual, pki, version):
    context = context_of(pki)
    context.maximum_version = version
    with context.wrap_socket(mutual.socket(mutual.http_port)) as connection:
        connection.sendall(request("/healthz"))
        assert connection.recv(12) == b"HTTP/1.0 200"
        session = connection.session
        with context.wrap_socket(mutual.socket(mutual.http_port), session=session) as resumed:
            resumed.sendall(request("/metrics"))
            assert resumed.session_reused and resumed.recv(12) == b"HTTP/1.0 403"
            with mutual.socket() as plain, pytest.raises((ssl.SSLError, ConnectionError)):
                Resp(context.wrap_socket(plain, session=resumed.session)).call("SET", "got-in", 1)
    assert mutual.command("GET", "got-in") is None


@sanitize
def test_sighup_reloads_its_certificate(make_cluster, pki, tmp_path):
    def install(name):
        for kind in ("crt", "key"):
            shutil.copy(pki / f"{name}.{kind}", tmp_path / kind)

    def subject():
        with node.tls_context.wrap_socket(node.socket(node.http_port)) as connection:
            return connection.getpeercert()["subject"][0][0][1]

    install("first")
    node = make_cluster(0, tls_cert=tmp_path / "crt", tls_key=tmp_path / "key", http_tls=True,
                        tls_context=context_of(pki)).add()
    assert subject() == "first"
    with node.tls_context.wrap_socket(node.socket(node.http_port)) as earlier:
        install("second")
        node.signal(signal.SIGHUP)
        node.wait_for_log("reloaded the TLS certificate")
        assert subject() == "second"
        earlier.sendall(request("/healthz"))
        assert read_to_end(earlier).endswith(b"\r\n\r\nok\n")


def test_ringctl_up_gives_an_https_address(pki, tmp_path):
    with PortLease() as lease, Process(
            [program("ringctl"), "--tls-ca", pki / "ca.crt", "--tls-server-name", "cache.test",
             "up", "-n", 1, "--port", lease.port, "--", "--http-tls",
             "--tls-cert", pki / "first.crt", "--tls-key", pki / "first.key"],
            tmp_path / "log") as up:
        wait_until(lambda: "\nready\n" in up.log(), "the node to be ready")
        assert f"Dashboard:   https://127.0.0.1:{lease.port + 300}/" in up.log()
