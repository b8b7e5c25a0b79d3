"""A log that nobody reads and a file that never answers hold no node up."""

import contextlib
import os
import re
import signal
import time

import pytest
from harness import RespError, wait_until
from harness.keys import fill, values

pytestmark = pytest.mark.asan


class FullPipe:
    """A FIFO with no room left. A node that runs under `prefix` has it as standard error."""

    def __init__(self, path):
        os.mkfifo(path)
        self.prefix = ["sh", "-c", 'exec "$@" 2>"$0"', path]
        self.descriptor = os.open(path, os.O_RDWR | os.O_NONBLOCK)
        self.text = ""
        with contextlib.suppress(BlockingIOError):
            while True:
                os.write(self.descriptor, b"\n" * 4096)

    def read(self):
        """All that has come through it so far."""
        with contextlib.suppress(BlockingIOError):
            while True:
                self.text += os.read(self.descriptor, 1 << 16).decode()
        return self.text


@pytest.fixture
def pipe(tmp_path):
    made = FullPipe(tmp_path / "pipe")
    yield made
    os.close(made.descriptor)


def overflow_log(node):
    def dropping():
        for _ in range(100):
            node.signal(signal.SIGHUP)
            time.sleep(0.001)
        return node.figure("log_dropped_lines")
    wait_until(dropping, f"{node} to drop lines")


@pytest.fixture
def key_file(tmp_path):
    """Each reload logs its path, which is long."""
    path = tmp_path.joinpath(*["x" * 200] * 7)
    path.parent.mkdir(parents=True)
    path.write_text("a cluster key that is long enough for the test")
    return path


def test_a_full_pipe_costs_lines_of_the_log_and_nothing_else(make_cluster, pipe, key_file):
    """moby 22502: when one node died, the others blocked in the log, and then dropped every key."""
    cluster = make_cluster(4, threads=1, prefix=pipe.prefix, cluster_key_file=key_file)
    fill(cluster[0], "kept")
    for node in cluster.nodes[:3]:
        overflow_log(node)
    before = cluster.figures("log_dropped_lines")[:3]

    cluster[3].kill()
    cluster.wait_settled()
    assert [values(node) for node in cluster.live] == [{b"kept"}] * 3
    assert cluster.figures("member_deaths") == [1] * 3
    dropped = cluster.figures("log_dropped_lines")
    assert all(now > then for now, then in zip(dropped, before))

    def reported():
        counts = re.findall(r"Z error dropped (\d+) lines of the log", pipe.read())
        return sorted(map(int, counts)) == sorted(cluster.figures("log_dropped_lines"))
    wait_until(reported, "each node to say how many lines it dropped")
    assert all(re.match(r"\S+Z \w+ +\w", line) for line in pipe.text.splitlines() if line)


def test_lines_keep_their_order_and_the_last_are_written_at_exit(make_cluster, pipe, key_file):
    node = make_cluster(1, prefix=pipe.prefix, cluster_key_file=key_file)[0]
    overflow_log(node)
    wait_until(lambda: "dropped" in pipe.read(), "the log to catch up")
    assert node.stop() == 0
    words = [line.split()[2] for line in pipe.read().splitlines() if line]
    places = [words.index(word) for word in ("ringcached", "reloaded", "dropped", "leaving:")]
    assert places == sorted(places) and words[-1] == "stopped"


@pytest.mark.parametrize("number, code", [(signal.SIGTERM, 0), (signal.SIGABRT, -signal.SIGABRT)])
def test_a_full_pipe_does_not_keep_a_node_from_ending(make_cluster, pipe, number, code):
    node = make_cluster(1, prefix=["prlimit", "--core=0", *pipe.prefix])[0]
    node.signal(number)
    assert node.wait_exit() == code
    node.start()  # or the harness would report the abort as a crash


@contextlib.contextmanager
def blocked_reload(node, path):
    """Gives the writing end of a FIFO at `path`, once the node is waiting at the other."""
    path.unlink()
    os.mkfifo(path)
    node.signal(signal.SIGHUP)
    descriptor = wait_until(lambda: os.open(path, os.O_WRONLY | os.O_NONBLOCK), "the reload")
    with open(descriptor, "wb") as writer:
        yield writer


@pytest.mark.parametrize("option", ["password_file", "cluster_key_file", "tls_cert"])
def test_a_node_serves_and_stops_while_a_reload_is_blocked(make_cluster, tmp_path, pki, option):
    files = {name: tmp_path / name for name in ("password_file", "cluster_key_file", "tls_cert")}
    for name, path in files.items():
        path.write_text((pki / "first.crt").read_text() if name == "tls_cert" else "s" * 40)
    cluster = make_cluster(1, tls_key=pki / "first.key", **files)
    other = cluster.add()
    cluster.wait_settled()
    key = cluster.key_owned_by(cluster[0])
    other.command("SET", key, "kept")
    with blocked_reload(cluster[0], files[option]):
        assert cluster[0].command("GET", key) == b"kept"  # on a new connection, with TLS and AUTH
        assert cluster[0].stop() == 0
    cluster[0].wait_for_log("a reload still waiting for a file")
    assert other.command("GET", key) == b"kept" and other.figure("member_deaths") == 0


def test_a_blocked_reload_takes_effect_once_its_file_answers(make_cluster, tmp_path):
    path = tmp_path / "password"
    path.write_text("the old password")
    node = make_cluster(1, password_file=path)[0]
    with blocked_reload(node, path) as writer:
        assert node.command("PING") == b"PONG"
        writer.write(b"the new password")
    node.wait_for_log("reloaded the password")
    with pytest.raises(RespError, match="WRONGPASS"):
        node.command("PING")
    node.password = "the new password"
    assert node.command("PING") == b"PONG"
