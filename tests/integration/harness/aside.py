"""Gets a node set aside, for tests of what it and its peers then say."""

from harness.cluster import Cluster
from harness.node import Node
from harness.waiting import wait_until


def set_aside(cluster: Cluster, node: Node, crashes: int = 5) -> None:
    """Makes `node` flap. It then runs undisturbed, and five crashes keep it aside for 20 s."""
    peers = [peer for peer in cluster.live if peer is not node]
    for _ in range(crashes):
        node.kill()
        cluster.wait_settled(peers)
        node.start()
        wait_until(lambda: node.figure("ring_set_aside") or node.settled_info()
                   and node.figure("ring_members") > len(peers), f"{node} to be back")
    wait_until(lambda: node.figure("ring_members") == len(peers), f"{node} to have a view")
    for each in [*peers, node]:
        wait_until(lambda: node.name.encode() in each.command("RING", "ASIDE"),
                   f"{each} to know that {node} is set aside")
