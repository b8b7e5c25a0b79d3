"""Real nodes find each other, notice failures and keep other clusters' nodes out."""

import random
import socket
import time

import pytest
from harness import peer_wire, wait_until


@pytest.mark.asan
def test_five_nodes_agree_on_owners_whatever_the_order_of_joining(make_cluster):
    """ringpop-go 196: the ring depended on the order of joining."""
    keys = [f"key:{n}" for n in range(200)]
    answers = []
    for order in ([0, 1, 2, 3, 4], [4, 1, 3, 0, 2]):
        cluster = make_cluster(0)
        nodes = [cluster.new_node(join=None) for _ in order]
        for index in order:  # each joins through the one before it, which may not be up yet
            nodes[index].start(join=nodes[max(index - 1, 0)].peer_address)
        cluster.wait_settled()
        for node in nodes:
            with node.resp() as client:
                answers.append([client.call("RING", "OWNERS", key) for key in keys])
        cluster.close()
    assert all(answer == answers[0] for answer in answers)
    assert len({owners[0] for owners in answers[0]}) == 5


@pytest.mark.sanitize
@pytest.mark.parametrize("keyed", [False, True], ids=["plain", "cluster-key"])
def test_a_killed_node_is_dropped_and_is_found_again_without_seeds(make_cluster, keyed):
    cluster = make_cluster(0, env={"RINGCACHE_CLUSTER_KEY": "k" * 32} if keyed else None)
    first = cluster.add()
    cluster.add()
    cluster.add()
    cluster.wait_settled()
    first.kill()
    cluster.wait_settled()
    cluster[1].wait_for_log("is dead: its process is gone")
    for number in range(50):
        assert cluster[1].command("SET", f"key:{number}", number) == b"OK"
    first.start()
    cluster.wait_settled()
    first.restart()  # too quick for anyone to be sure of seeing it gone
    cluster.wait_settled()
    assert [int(first.command("GET", f"key:{number}")) for number in range(50)] == list(range(50))


def test_a_paused_node_is_dropped_and_returns_and_a_stopped_one_leaves(make_cluster):
    cluster = make_cluster(3)
    cluster[2].pause()
    cluster.wait_settled()
    cluster[0].wait_for_log("is dead: it is silent")
    cluster[2].resume()
    cluster.wait_settled()
    cluster[0].wait_for_log(f"n3 at {cluster[2].peer_address} is back")
    cluster[2].wait_for_log("stalled")
    assert "is dead" not in cluster[2].log()

    assert cluster[1].stop() == 0
    cluster.wait_settled()
    cluster[0].wait_for_log(f"n2 at {cluster[1].peer_address} left")


def test_a_starved_node_removes_nobody(make_cluster):
    """consul 916: a starved node accused healthy ones."""
    cluster = make_cluster(3)
    for _ in range(8):
        cluster[0].pause()
        time.sleep(0.3)
        cluster[0].resume()
        time.sleep(0.005)
    cluster.wait_settled()
    for node in cluster:
        for healthy in cluster.nodes[1:]:
            assert f"{healthy.peer_address} is dead" not in node.log()


def test_a_name_moves_to_a_new_address_and_two_claimants_are_loud(make_cluster):
    """memberlist 157: the same name at a new address was refused."""
    cluster = make_cluster(2)
    cluster[1].kill()
    moved = cluster.add("n2")
    cluster.wait_settled()
    assert "two live nodes" not in moved.log()

    double = cluster.add("n2", join=cluster[0].peer_address)
    moved.wait_for_log("two live nodes claim the name n2")
    double.wait_for_log("two live nodes claim the name n2")
    cluster[0].wait_for_log(f"n2 at {double.peer_address} joined")
    cluster.wait_settled([cluster[0], double])
    wait_until(lambda: moved.http("/readyz").status != 200, "the older claimant to stop serving")
    moved.kill()


def test_a_node_of_another_cluster_is_refused_at_both_ends(make_cluster):
    cluster = make_cluster(1)
    odd = cluster.add(join=cluster[0].peer_address, cluster="another")
    for node in cluster:
        node.wait_for_log("--cluster")
    cluster.wait_settled([odd])
    assert cluster[0].figure("ring_members") == 1


def test_a_reused_address_does_not_merge_two_clusters(make_cluster):
    """redis 6174: a reused address merged two clusters."""
    cluster = make_cluster(0)
    ours = cluster.add()
    lost = cluster.add()
    cluster.wait_settled()
    lost.kill()
    unrelated = cluster.add("unrelated", host=lost.host, port=lost.port, join=None)
    unrelated.wait_for_log("looking for another node")
    ours.wait_for_log("looking for another node")
    cluster.wait_settled([unrelated])
    cluster.wait_settled([ours])


def test_join_at_a_client_port_says_what_to_do(make_cluster):
    cluster = make_cluster(1)
    node = cluster.add(join=cluster[0].address)
    wait_until(lambda: any("--join" in line and "peer port" in line
                           for line in node.log().splitlines()), "advice on --join")
    cluster.wait_settled([node])


@pytest.mark.asan
def test_junk_datagrams_change_nothing(make_cluster):
    cluster = make_cluster(2)
    draw = random.Random(1)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as junk:
        for size in [0, 1, 65000, *range(2, 300)]:
            junk.sendto(draw.randbytes(size), (cluster[0].host, cluster[0].peer_port))
    cluster[0].wait_for_log("malformed gossip")
    cluster.wait_settled()
    assert not any("is dead" in node.log() for node in cluster)
    cluster[0].wait_for_log("malformed gossip")
    assert cluster[0].log().count("malformed gossip") == 1


def gossip(hearer, teller, *messages):
    """Sends datagrams that seem to be from `teller`, and waits until they have been read."""
    refused = hearer.figure("gossip_refused_messages")
    head = (f'version: 1 cluster: "{hearer.options["cluster"]}" copies: 2 joined: true '
            f"to_id: {peer_wire.member_id(hearer)} to_name: {peer_wire.name_hash(hearer)} "
            f"sender {{ {peer_wire.record(teller, peer_wire.member_id(teller))} }} ")
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        for text, unknown_fields in messages:
            udp.sendto(peer_wire.encode("gossip.Message", head + text) + unknown_fields,
                       (hearer.host, hearer.peer_port))
        udp.sendto(b"\xff", (hearer.host, hearer.peer_port))
    wait_until(lambda: hearer.figure("gossip_refused_messages") > refused, "the last datagram")
    assert hearer.figure("gossip_refused_messages") == refused + 1


def test_old_news_of_a_death_does_not_touch_the_restarted_node(make_cluster):
    """memberlist 311: old news of a death beat the restarted node."""
    cluster = make_cluster(3)
    hearer, teller, restarted = cluster
    old = peer_wire.record(restarted, peer_wire.member_id(restarted))
    restarted.restart()
    cluster.wait_settled()
    before = len(hearer.log())
    gossip(hearer, teller, *((f"type: NEWS news {{ {old} incarnation: 1000 state: {state} }}", b"")
                             for state in ("SUSPECT", "DEAD", "LEFT")))
    cluster.wait_settled()
    assert restarted.name not in hearer.log()[before:]


@pytest.mark.asan
def test_gossip_from_a_later_release_is_understood(make_cluster):
    """redis 12685: longer gossip messages broke a rolling upgrade."""
    hearer, teller, subject = make_cluster(3)
    news = f"{peer_wire.record(subject, peer_wire.member_id(subject))} incarnation: 1000"
    field_100 = b"\xa2\x06\xe8\x07" + bytes(1000)
    before = len(hearer.log())
    gossip(hearer, teller, ("type: 77", field_100),
           (f"type: NEWS news {{ {news} state: 9 }} news {{ {news} state: LEFT }}", field_100))
    wait_until(lambda: subject.name in hearer.log()[before:], "the known part to take effect")


@pytest.mark.sanitize
def test_a_seed_may_be_a_host_name(make_cluster):
    cluster = make_cluster(1, host="127.0.0.1")
    cluster.add(join=f"localhost:{cluster[0].peer_port}")
    cluster.wait_settled()


@pytest.mark.slow
def test_thirty_nodes_converge(make_cluster):
    cluster = make_cluster(30, threads=1, memory="16mb")
    for node in cluster.nodes[-5:]:
        node.kill()
    cluster.wait_settled()
    for node in cluster.nodes[-5:]:
        node.start(wait=False)
    cluster.wait_settled()
    assert len({tuple(node.owners("key")) for node in cluster}) == 1
    assert not any("it is silent" in node.log() for node in cluster)


def test_a_node_warns_once_that_it_serves_alone_when_no_seed_answers(make_cluster):
    cluster = make_cluster(0)
    node, late, absent = (cluster.new_node(join=None) for _ in range(3))
    node.start(join=",".join(seed.peer_address for seed in (node, late, absent)))
    node.wait_for_log(f"serving alone: no seed in --join ({late.peer_address} and 1 more) "
                      "answers on TCP; this node keeps trying")
    late.start()
    cluster.wait_settled()
    assert node.log().count("no seed in --join") == 1


def test_a_node_that_is_its_only_seed_does_not_warn(make_cluster):
    node = make_cluster(0).new_node()
    node.start(join=node.peer_address).wait_for_log("ready")
    assert "no seed in --join" not in node.log()
