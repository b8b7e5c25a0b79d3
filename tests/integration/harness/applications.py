"""What the tests of Redis libraries share: clients on every node, and npm's packages."""

import fcntl
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Callable, NamedTuple, Sequence, TypeVar

from harness.cluster import Cluster
from harness.paths import BUILD, ROOT
from harness.process import run
from harness.waiting import DEADLINE_S

T = TypeVar("T")
CLIENTS_PER_NODE = 2


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


def spread_over(cluster: Cluster) -> list[Address]:
    """An address for each client. Neighbours in the list are different nodes."""
    return [Address(node.host, node.port) for node in cluster] * CLIENTS_PER_NODE


def together(addresses: Sequence[Address], work: Callable[[int, Address], T]) -> list[T]:
    """Runs work(number, address) for every address at once, and returns the results."""
    start = threading.Barrier(len(addresses), timeout=DEADLINE_S)

    def client(number: int) -> T:
        start.wait()
        return work(number, addresses[number])

    with ThreadPoolExecutor(len(addresses)) as pool:
        return list(pool.map(client, range(len(addresses))))


def node_modules() -> Path:
    """Installs node_clients/package.json into the build folder, unless it is there already."""
    package = ROOT / "tests/integration/node_clients/package.json"
    folder = BUILD / "node_libraries"
    folder.mkdir(exist_ok=True)
    stamp = folder / "installed.json"
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not stamp.exists() or stamp.read_text() != package.read_text():
            shutil.copy(package, folder)
            run("npm", "install", "--ignore-scripts", "--no-audit", "--no-fund", cwd=folder,
                timeout=300, check=True)
            shutil.copy(package, stamp)
    return folder / "node_modules"
