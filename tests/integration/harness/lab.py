"""Nodes on the loopback of a network namespace of their own, to be cut apart or listened to."""

import contextlib
import socket
from pathlib import Path
from typing import Any, Iterator, NamedTuple

from harness.cluster import Cluster
from harness.netns import Namespace
from harness.node import Node

_ETH_P_IP = 0x0800

# Kinds of packet to drop.
TCP = "meta l4proto tcp"
LARGE = "meta length > 1400"


class Packet(NamedTuple):
    protocol: int
    source: str
    destination: str
    payload: bytes  # after the UDP or TCP header


class Lab:
    def __init__(self, folder: Path, namespace: Namespace) -> None:
        self.namespace = namespace
        self._folder = folder
        self._clusters = contextlib.ExitStack()

    @classmethod
    @contextlib.contextmanager
    def made(cls, folder: Path) -> Iterator["Lab"]:
        with contextlib.closing(Namespace(folder)) as namespace:
            lab = cls(folder, namespace)
            with lab._clusters:
                yield lab

    def cluster(self, size: int, **options: Any) -> Cluster:
        cluster = self._clusters.enter_context(
            Cluster(self._folder, namespace=self.namespace, **options))
        for _ in range(size):
            self.new_node(cluster).start()
        cluster.wait_settled()
        return cluster

    @staticmethod
    def new_node(cluster: Cluster) -> Node:
        """One more node, not started yet, on an address that rules can tell from the others."""
        return cluster.new_node(host=f"127.0.0.{11 + len(cluster)}")

    def cut(self, *pairs: tuple[Node, Node], packets: str = "") -> None:
        """Drops what the first of each pair sends to the second. No pair heals the network.

        `packets` is an nftables match, such as TCP, if not all are to be dropped.
        """
        rules = "".join(f"ip saddr {a.host} ip daddr {b.host} {packets} drop\n" for a, b in pairs)
        self.namespace.run("nft", "-f", "-", input="flush ruleset\ntable ip lab {\nchain cuts {\n"
                           f"type filter hook input priority 0;\n{rules}}}\n}}\n")

    def isolate(self, node: Node, cluster: Cluster, packets: str = "") -> None:
        others = [other for other in cluster if other is not node]
        self.cut(*((node, other) for other in others), *((other, node) for other in others),
                 packets=packets)

    def split(self, node: Node, cluster: Cluster) -> None:
        """Cuts a node off, and waits until both sides have settled."""
        self.isolate(node, cluster)
        cluster.wait_settled([other for other in cluster.live if other is not node])
        cluster.wait_settled([node])

    @contextlib.contextmanager
    def throttled(self, bytes_per_second: int) -> Iterator[None]:
        """Limits all the lab's traffic together, that of clients included."""
        self.namespace.run("tc", "qdisc", "add", "dev", "lo", "root", "tbf", "rate",
                           f"{bytes_per_second}bps", "burst", "128kb", "limit", "8mb")
        yield
        self.namespace.run("tc", "qdisc", "del", "dev", "lo", "root")

    def socket(self, family: int, kind: int, protocol: int = 0) -> socket.socket:
        with self.namespace.entered():
            return socket.socket(family, kind, protocol)

    @contextlib.contextmanager
    def recording(self) -> Iterator["Recording"]:
        with self.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(_ETH_P_IP)) as tap:
            so_rcvbufforce = 33
            tap.setsockopt(socket.SOL_SOCKET, so_rcvbufforce, 64 << 20)
            tap.setblocking(False)
            yield Recording(tap)


class Recording:
    """What the lab's nodes have sent to each other. Clients, at 127.0.0.1, are left out."""

    def __init__(self, tap: socket.socket) -> None:
        self._tap = tap
        self._packets: list[Packet] = []

    def packets(self) -> list[Packet]:
        with contextlib.suppress(BlockingIOError):
            while True:
                raw = self._tap.recv(1 << 17)
                ends = socket.inet_ntoa(raw[12:16]), socket.inet_ntoa(raw[16:20])
                inner = raw[(raw[0] & 15) * 4:]
                header = (inner[12] >> 4) * 4 if raw[9] == socket.IPPROTO_TCP else 8
                if "127.0.0.1" not in ends:
                    self._packets.append(Packet(raw[9], ends[0], ends[1], inner[header:]))
        return self._packets

    def datagrams(self, source: Node, destination: Node) -> list[bytes]:
        wanted = (socket.IPPROTO_UDP, source.host, destination.host)
        return [packet.payload for packet in self.packets() if packet[:3] == wanted]
