"""Whom TLS trusts and which versions it allows, in the server and in the C client."""

import contextlib
import ssl

import pytest
from harness import Resp, program, run
from harness.certificates import context_of, make_certificate


@pytest.fixture(scope="module")
def chains(tmp_path_factory):
    """A root with two intermediate authorities. Each has signed a leaf, given alone and chained."""
    folder = tmp_path_factory.mktemp("chains")
    make_certificate(folder, "ca")
    for authority in ("ours", "sibling"):
        make_certificate(folder, authority, "ca")
        make_certificate(folder, f"{authority}-leaf", authority)
        chain = [folder / f"{name}.crt" for name in (f"{authority}-leaf", authority, "ca")]
        (folder / f"{authority}-chain.crt").write_text("".join(path.read_text() for path in chain))
        (folder / f"{authority}-chain.key").symlink_to(f"{authority}-leaf.key")
    return folder


def is_served(node, context):
    with contextlib.suppress(ssl.SSLError, ConnectionError), \
            Resp(context.wrap_socket(node.socket())) as client:
        return client.call("PING") == b"PONG"
    return False


def ringctl_set(node, authority, env=None):
    return run(program("ringctl"), "--server", node.address, "--tls-ca", authority,
               "--tls-server-name", "cache.test", "set", "key", "value", env=env)


def system_policy(folder, setting):
    """The environment of a process on a system whose openssl.cnf has that line."""
    path = folder / f"{setting.split()[0]}.cnf"
    path.write_text("openssl_conf = init\n[init]\nssl_conf = ssl\n[ssl]\n"
                    f"system_default = policy\n[policy]\n{setting}\n")
    return {"OPENSSL_CONF": str(path)}


@pytest.mark.parametrize("authority, admitted", [
    ("ours", {"ours-leaf", "ours-chain"}), ("ca", {"ours-chain", "sibling-chain"})])
def test_an_authority_admits_only_the_clients_below_it(make_cluster, chains, authority, admitted):
    node = make_cluster(0, tls_cert=chains / "ours-chain.crt", tls_key=chains / "ours-chain.key",
                        tls_ca=chains / f"{authority}.crt").add()
    clients = ("ours-leaf", "ours-chain", "sibling-leaf", "sibling-chain", None)
    assert {name for name in clients if is_served(node, context_of(chains, name))} == admitted


def test_the_client_can_trust_an_intermediate_authority(make_cluster, chains):
    node = make_cluster(1, tls_cert=chains / "ours-chain.crt", tls_key=chains / "ours-chain.key")[0]
    refused = ringctl_set(node, chains / "sibling.crt")
    assert refused.returncode != 0 and "certificate" in refused.stderr
    assert node.command("GET", "key") is None
    assert ringctl_set(node, chains / "ours.crt").returncode == 0
    assert node.command("GET", "key") == b"value"


@pytest.mark.filterwarnings("ignore:ssl.TLSVersion.TLSv1_1 is deprecated")
@pytest.mark.parametrize("minimum, allowed", [("TLSv1.3", ["TLSv1_3"]),
                                              ("TLSv1", ["TLSv1_2", "TLSv1_3"])])
def test_the_stricter_minimum_version_wins(make_cluster, pki, tmp_path, minimum, allowed):
    any_cipher = "DEFAULT:@SECLEVEL=0"  # or the level alone would rule TLS 1.1 out
    policy = system_policy(tmp_path, f"MinProtocol = {minimum}\nCipherString = {any_cipher}")
    node = make_cluster(0, tls_cert=pki / "first.crt", tls_key=pki / "first.key", env=policy).add()

    def speaking(version):
        context = context_of(pki)
        context.set_ciphers(any_cipher)
        context.minimum_version = context.maximum_version = ssl.TLSVersion[version]
        return context
    assert [version for version in ("TLSv1_1", "TLSv1_2", "TLSv1_3")
            if is_served(node, speaking(version))] == allowed


def test_the_client_keeps_its_systems_minimum_version(make_cluster, pki, tmp_path):
    node = make_cluster(1, tls_cert=pki / "first.crt", tls_key=pki / "first.key",
                        env=system_policy(tmp_path, "MaxProtocol = TLSv1.2"))[0]
    refused = ringctl_set(node, pki / "ca.crt", system_policy(tmp_path, "MinProtocol = TLSv1.3"))
    assert refused.returncode != 0 and "protocol version" in refused.stderr
    assert ringctl_set(node, pki / "ca.crt").returncode == 0
