"""Fixtures and markers for the integration tests.

    node                 a cluster of one, shared by a module's tests
    cluster              three settled nodes, shared by a module's tests: do not kill them
    make_cluster         make_cluster(3, copies=1) gives a settled Cluster for this test alone
    make_module_cluster  the same, for a module's own shared fixtures
    network              hosts in network namespaces; skips the test where that is not permitted
    lab, module_lab      nodes on one namespace's loopback, to cut apart or listen to; the same
    connect_to_redis     connect_to_redis() gives a Wire to a module's own redis-server
    pki                  a folder of certificates

`node` and `cluster` take their options from the module's NODE_OPTIONS, if it has that.
"""

import contextlib
import socket
from pathlib import Path
from typing import Any, Callable, Generator, Iterator

import pytest
from harness import SANITIZED, Cluster, Namespace, Network, Node, PortLease, Process, wait_until
from harness.certificates import make_certificates
from harness.lab import Lab
from harness.resp_wire import Wire

MakeCluster = Callable[..., Cluster]

# These files start first, so that no worker is left with one at the end.
LONGEST = {"test_chaos.py", "test_full_cache.py", "test_sick_node.py", "test_slow_node.py",
           "test_upgrade.py", "test_transfers.py", "test_warm_restart.py"}


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


def _is_left_for_slow(item: pytest.Item, earlier: set[str]) -> bool:
    """Under sanitizers, a test that is marked `sanitize` runs only its first case."""
    test = item.nodeid.partition("[")[0]
    is_repeat = test in earlier
    earlier.add(test)
    return bool(item.get_closest_marker("slow")
                or SANITIZED and is_repeat and item.get_closest_marker("sanitize"))


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    if not config.getoption("--slow"):
        earlier: set[str] = set()
        left = {item for item in items if _is_left_for_slow(item, earlier)}
        config.hook.pytest_deselected(items=list(left))
        items[:] = [item for item in items if item not in left]
    items.sort(key=lambda item: item.path.name not in LONGEST)


@pytest.hookimpl(hookwrapper=True)  # type: ignore[misc]
def pytest_runtest_makereport() -> Generator[None, Any, None]:
    """Fails a test during which a node crashed, and shows the nodes' logs with any failure."""
    report = (yield).get_result()
    faults = [fault for cluster in Cluster.open for fault in cluster.new_faults()]
    if faults and report.failed:
        report.sections.append(("faults", "\n".join(faults)))
    elif faults:
        report.outcome, report.longrepr = "failed", "\n".join(faults)
    if report.failed:
        for each in (each for cluster in Cluster.open for each in cluster):
            report.sections.append((f"log of {each}", "\n".join(each.log().splitlines()[-40:])))


def _cluster_maker(folders: pytest.TempPathFactory) -> Iterator[MakeCluster]:
    with contextlib.ExitStack() as stack:
        def make(size: int = 3, **options: Any) -> Cluster:
            return stack.enter_context(Cluster(folders.mktemp("cluster"), **options)).start(size)
        yield make


@pytest.fixture
def make_cluster(tmp_path_factory: pytest.TempPathFactory) -> Iterator[MakeCluster]:
    yield from _cluster_maker(tmp_path_factory)


@pytest.fixture(scope="module")
def make_module_cluster(tmp_path_factory: pytest.TempPathFactory) -> Iterator[MakeCluster]:
    yield from _cluster_maker(tmp_path_factory)


@pytest.fixture(scope="module")
def cluster(make_module_cluster: MakeCluster, request: pytest.FixtureRequest) -> Cluster:
    # Under a sanitizer, one command on many keys can outlast the default time for a request.
    return make_module_cluster(3, request_timeout="30s" if SANITIZED else None,
                               **getattr(request.module, "NODE_OPTIONS", {}))


@pytest.fixture(scope="module")
def node(make_module_cluster: MakeCluster, request: pytest.FixtureRequest) -> Node:
    return make_module_cluster(1, **getattr(request.module, "NODE_OPTIONS", {}))[0]


@pytest.fixture(scope="module")
def connect_to_redis(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Callable[[], Wire]]:
    folder = tmp_path_factory.mktemp("redis")
    with PortLease() as lease, Process(
            ["redis-server", "--bind", "127.0.0.1", "--port", lease.port, "--save", "",
             "--dir", folder], folder / "log"):
        yield lambda: Wire(wait_until(
            lambda: socket.create_connection(("127.0.0.1", lease.port), 60), "redis-server"))


@pytest.fixture(scope="session")
def pki(tmp_path_factory: pytest.TempPathFactory) -> Path:
    return make_certificates(tmp_path_factory.mktemp("pki"))


@pytest.fixture(scope="session")
def namespaces() -> None:
    if not Namespace.permitted():
        pytest.skip("network namespaces need root")


@pytest.fixture
def lab(namespaces: None, tmp_path: Path) -> Iterator[Lab]:
    with Lab.made(tmp_path) as made:
        yield made


@pytest.fixture(scope="module")
def module_lab(namespaces: None, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Lab]:
    with Lab.made(tmp_path_factory.mktemp("lab")) as made:
        yield made


@pytest.fixture
def network(namespaces: None, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Network]:
    with contextlib.closing(Network(tmp_path_factory.mktemp("network"))) as made:
        yield made
