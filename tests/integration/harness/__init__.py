"""Real ringcached processes for tests. conftest.py has the fixtures that hand them out."""

from harness.cluster import Cluster
from harness.netns import Namespace, Network
from harness.node import Node
from harness.paths import BUILD, ROOT, SANITIZED, program
from harness.ports import PortLease
from harness.process import Process, has_ended, run
from harness.resp import Resp, RespError
from harness.waiting import wait_not_before, wait_until

MIB = 1 << 20

__all__ = [
    "BUILD", "MIB", "ROOT", "SANITIZED", "Cluster", "Namespace", "Network", "Node", "PortLease",
    "Process", "Resp", "RespError", "has_ended", "program", "run", "wait_not_before", "wait_until",
]
