"""The Dockerfile, built and run by buildah, which needs no daemon. It runs only with --slow.

The base image is made with mmdebstrap, so only Debian's archive is needed, and no registry.
IMAGE_SUITE names another Debian release for it, such as trixie.
"""

import contextlib
import json
import os
import signal
import socket
from pathlib import Path

import pytest
from harness import ROOT, Process, Resp, run, wait_until

pytestmark = pytest.mark.slow
SECRET = "s" * 32
LONG_S = 3600


class Buildah:
    """With a storage of its own, so that the machine's images are left alone."""

    def __init__(self, folder):
        self.command = ["buildah", "--root", folder / "storage", "--runroot", folder / "run",
                        "--storage-driver", "vfs"]

    def __call__(self, *words):
        return run(*self.command, *words, check=True, timeout=LONG_S).stdout.strip()

    def inside(self, container, *options):
        """The words that run a command in a container, as the image's user."""
        return [*self.command, "run", "--isolation", "chroot", *options, container, "--"]


@pytest.fixture(scope="module")
def buildah(namespaces, tmp_path_factory):
    """It holds the image "ringcache"."""
    run(ROOT / "deploy/install-packages", "image", check=True, timeout=LONG_S)
    folder = tmp_path_factory.mktemp("image")
    buildah = Buildah(folder)
    try:
        run("mmdebstrap", "--variant=minbase", os.environ.get("IMAGE_SUITE", "bookworm"),
            folder / "base.tar", check=True, timeout=LONG_S)
        base = buildah("from", "scratch")
        buildah("add", base, folder / "base.tar", "/")
        buildah("commit", "--rm", base, "base")
        (folder / "base.tar").unlink()
        # Only Docker's format keeps a HEALTHCHECK.
        buildah("bud", "--isolation", "chroot", "--format", "docker", "--pull-never",
                "--build-arg", "BASE=localhost/base", "--tag", "ringcache",
                "--file", ROOT / "deploy/container/Dockerfile", ROOT)
        yield buildah
    finally:
        buildah("rm", "--all")
        buildah("rmi", "--all", "--force")


@pytest.fixture(scope="module")
def container(buildah):
    return buildah("from", "--pull-never", "localhost/ringcache")


@pytest.fixture(scope="module")
def config(buildah, container):
    return json.loads(buildah("inspect", container))["Docker"]["config"]


def descendants(pid):
    for children in Path(f"/proc/{pid}/task").glob("*/children"):
        for child in map(int, children.read_text().split()):
            yield child
            yield from descendants(child)


@contextlib.contextmanager
def running(command, log):
    """Gives the id of the node that `command` starts, and stops that node as an engine would."""
    with Process(command, log) as runner:
        pid = wait_until(lambda: next((pid for pid in descendants(runner.pid) if Path(
            f"/proc/{pid}/comm").read_text() == "ringcached\n"), None), "the node to start")
        try:
            yield pid
        finally:
            os.kill(pid, signal.SIGTERM)
        assert runner.wait() == 0, runner.log()


def test_containers_form_a_healthy_cluster(buildah, container, config, network, pki, tmp_path):
    hosts = [network.add_host() for _ in range(2)]
    env = {"PASSWORD": SECRET, "CLUSTER_KEY": SECRET, "JOIN": hosts[0].address,
           "STATE_DIR": "/var/lib/ringcache"}
    pem = tmp_path / "node.pem"
    pem.write_text((pki / "first.crt").read_text() + (pki / "first.key").read_text())
    pem.chmod(0o644)
    options = [f"--env=RINGCACHE_{name}={value}" for name, value in env.items()]
    # The second node has TLS, on its HTTP port too.
    flags = [["--name=plain"],
             ["--name=tls", "--tls-cert=/node.pem", "--tls-key=/node.pem", "--http-tls"]]
    containers = [container, buildah("from", "--pull-never", "localhost/ringcache")]
    buildah("copy", containers[1], pem, "/node.pem")
    kind, *health_check = config["Healthcheck"]["Test"]
    assert kind == "CMD"

    def is_healthy(host, name):
        return host.run(*buildah.inside(name), *health_check, check=False).returncode == 0

    assert not is_healthy(hosts[0], container)
    with contextlib.ExitStack() as stack:
        for host, name, more in zip(hosts, containers, flags):
            pid = stack.enter_context(running(
                [*host.prefix, *buildah.inside(name, *options), *config["Entrypoint"], *more],
                tmp_path / f"{name}.log"))
            assert "\nUid:\t10001\t" in Path(f"/proc/{pid}/status").read_text()
            wait_until(lambda: is_healthy(host, name), f"{name} to be healthy")

        hosts[1].run(*buildah.inside(containers[1], *options), "ringctl", "--server",
                     hosts[0].address, "set", "greeting", "hello")
        with network.switch.entered():
            client = Resp(socket.create_connection((hosts[0].address, 7400), 60))
        with client:
            client.call("AUTH", SECRET)
            assert client.call("GET", "greeting") == b"hello"
            wait_until(lambda: {*client.call("RING", "OWNERS", "greeting")} == {b"plain", b"tls"})


def test_the_image_has_every_library_and_no_compiler(buildah, container):
    def shell(script):
        return run(*buildah.inside(container), "sh", "-c", script)
    libraries = shell("ldd /usr/bin/ringcached /usr/bin/ringctl /usr/lib/libringcache.so")
    assert libraries.returncode == 0 and "libssl" in libraries.stdout, libraries.stderr
    assert "not found" not in libraries.stdout
    assert shell("command -v cc").stdout == ""


def test_the_images_user_has_a_private_state_directory(buildah, container):
    done = run(*buildah.inside(container), "sh", "-ec",
               "cd /var/lib/ringcache; touch file; rm file; stat -c '%a %u' .", check=True)
    assert done.stdout == "700 10001\n"
