"""Publish and subscribe over a cluster, with faults and bad input."""

import itertools
import os
import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import MIB, Resp, RespError, release, wait_until
from harness.busy import transaction
from harness.listening import Listener, listeners

PATIENT = {"request_timeout": "30s"}


def payloads(listener):
    return [push[-1] for push in listener.pushed()]


@pytest.mark.sanitize
def test_an_acknowledged_subscription_is_in_force_on_every_node(cluster):
    with listeners(*cluster) as ears, listeners(*cluster) as mouths:
        for n, (ear, mouth) in enumerate(list(itertools.product(ears, mouths)) * 10):
            ear.subscribe("SUBSCRIBE", f"new:{n}")
            assert mouth.ask("PUBLISH", f"new:{n}", n) == 1
            assert ear.pushed() == [(b"message", b"new:%d" % n, b"%d" % n)]
            ear.subscribe("UNSUBSCRIBE", f"new:{n}")
            assert mouth.ask("PUBLISH", f"new:{n}", n) == 0


@pytest.mark.sanitize
def test_each_publishers_messages_come_in_order_and_once(cluster):
    count = 2000
    with listeners(*cluster, *cluster) as ears:
        for n, ear in enumerate(ears):
            ear.subscribe(*(("SUBSCRIBE", "ordered") if n < 3 else ("PSUBSCRIBE", "or*d")))
        with ThreadPoolExecutor() as pool:
            counts = pool.map(lambda node: node.pipeline(
                [("PUBLISH", "ordered", f"{node.name} {n}") for n in range(count)]), cluster)
            assert list(counts) == [[6] * count] * 3
        for ear in ears:
            heard = [payload.decode().split() for payload in payloads(ear)]
            for node in cluster:
                assert [int(n) for name, n in heard if name == node.name] == list(range(count))


def test_pubsub_counts_the_whole_cluster_and_forgets_closed_connections(cluster):
    asker = cluster[0]
    wait_until(lambda: asker.command("PUBSUB", "CHANNELS") == [], "earlier subscribers to go")
    with listeners(*cluster) as ears:
        for n, ear in enumerate(ears):
            ear.subscribe("SUBSCRIBE", "all", f"one:{n}").subscribe("PSUBSCRIBE", "a*")
            ear.subscribe("SSUBSCRIBE", "all")
        assert sorted(asker.command("PUBSUB", "CHANNELS", "one*")) == [b"one:0", b"one:1", b"one:2"]
        assert asker.pipeline([
            ("PUBSUB", "NUMSUB", "all", "one:2", "none"), ("PUBSUB", "NUMPAT"),
            ("PUBSUB", "SHARDCHANNELS"), ("PUBLISH", "all", 1), ("SPUBLISH", "all", 2),
        ]) == [[b"all", 3, b"one:2", 1, b"none", 0], 1, [b"all"], 6, 3]
        assert [push[0] for push in ears[2].pushed()] == [b"message", b"pmessage", b"smessage"]
        listed = asker.command("CLIENT", "LIST", "TYPE", "pubsub")
        assert b"flags=P db=0 sub=2 psub=1 ssub=1" in listed
        assert (asker.figure("pubsub_channels"), asker.figure("pubsub_clients")) == (4, 1)
    wait_until(lambda: asker.command("PUBLISH", "all", 1) == 0, "the subscribers to go")
    assert cluster.figures("pubsub_clients") == [0] * 3


def test_a_message_comes_after_the_write_that_was_pipelined_before_it(cluster):
    key = cluster.key_owned_by(cluster[1], "announced")
    with listeners(cluster[0], cluster[0]) as (ear, writer):
        ear.subscribe("SUBSCRIBE", "changed")
        for n in range(100):
            writer.socket.sendall(f"SET {key} {n}\r\nPUBLISH changed {n}\r\n".encode())
            assert ear.next()[2] == ear.ask("GET", key) == b"%d" % n


@pytest.mark.sanitize
def test_scripts_and_transactions_publish_once_and_only_if_they_run(cluster):
    first, second = (cluster.key_owned_by(node, "publishing") for node in cluster[1:])
    script = """redis.call('INCR', KEYS[1]) local n = redis.call('PUBLISH', 'script', ARGV[1])
                redis.call('INCR', ARGV[2]) return n"""
    with listeners(cluster[2]) as (ear,), cluster[0].resp() as client:
        ear.subscribe("SUBSCRIBE", "script")
        assert client.call("EVAL", script, 1, first, "a", second) == 1
        assert transaction(client, [("PUBLISH", "script", "b"), ("INCR", first),
                                    ("PUBLISH", "script", "c")]) == [1, 2, 1]
        client.call("WATCH", first)
        cluster[1].command("INCR", first)
        assert transaction(client, [("PUBLISH", "script", "never")]) is None
        with pytest.raises(RespError, match="at most 64 MiB"):
            client.call("EVAL", "for i = 1, 70 do redis.call('PUBLISH', 'script', ARGV[1]) end", 0,
                        b"x" * MIB)
        assert payloads(ear) == [b"a", b"b", b"c"]


def test_a_message_crosses_only_to_nodes_with_subscribers(lab):
    cluster = lab.cluster(3, **PATIENT)
    with listeners(cluster[1], cluster[1], cluster[2]) as ears, lab.recording() as recording:
        for ear, channel in zip(ears, ["wanted", "wanted", "other"]):
            ear.subscribe("SUBSCRIBE", channel)
        assert cluster[0].command("PUBLISH", "wanted", "the payload") == 2
        assert [packet.destination for packet in recording.packets()
                for _ in range(packet.payload.count(b"the payload"))] == [cluster[1].host]


def test_subscribers_stay_through_another_nodes_join_leave_kill_and_pause(make_cluster):
    cluster = make_cluster(4, **PATIENT)
    numbers = itertools.count()
    with listeners(*cluster[:2]) as ears:
        def check(publisher):
            n = next(numbers)
            assert publisher.command("PUBLISH", "steady", n) >= 2
            assert [payloads(ear) for ear in ears] == [[b"%d" % n]] * 2

        for ear in ears:
            ear.subscribe("SUBSCRIBE", "steady")
        newcomer = cluster.add()
        cluster.wait_settled()
        check(newcomer)
        assert newcomer.stop() == 0
        check(cluster[3])
        with Listener(cluster[3]).subscribe("SUBSCRIBE", "steady"):
            cluster[3].kill()
            check(cluster[2])
        with Listener(cluster[2]).subscribe("SUBSCRIBE", "steady") as frozen:
            cluster[2].pause()
            check(cluster[0])
            check(cluster[1])
            cluster[2].resume()
            assert b"\r\n%d\r\n" % (next(numbers) - 1) not in frozen.rest()
        cluster.wait_settled()
        check(cluster[2])


def test_a_partition_disconnects_those_who_may_have_missed_a_message(lab):
    cluster = lab.cluster(3, **PATIENT)
    with listeners(cluster[0], cluster[2]) as (near, far):
        for ear in near, far:
            ear.subscribe("SUBSCRIBE", "split")
        lab.split(cluster[2], cluster)
        assert far.rest() == b""
        assert [cluster[n].command("PUBLISH", "split", n) for n in (1, 2)] == [1, 0]
        assert payloads(near) == [b"1"]
        lab.cut()
        assert near.rest() == b""
    assert cluster.figures("subscribers_dropped") == [1, 0, 1]


def test_a_slow_subscriber_is_dropped_and_costs_no_message_or_key(make_cluster):
    cluster = make_cluster(2, memory="16mb", slow_client_timeout="1h", idle_timeout="1s", **PATIENT)
    cluster[0].command("SET", "kept", 1)
    message = os.urandom(MIB // 2)
    with listeners(cluster[1], cluster[1], cluster[1]) as (slow, quick, idle):
        slow.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
        for ear, channel in (slow, "flood"), (quick, "flood"), (idle, "quiet"):
            ear.subscribe("SUBSCRIBE", channel)
        for _ in range(90):
            assert cluster[0].command("PUBLISH", "flood", message) >= 1
            assert quick.next()[2] == message
        cluster[1].wait_for_log("too slow for the messages")
        assert len(slow.rest()) < 32 * MIB
        with cluster[1].socket() as unsubscribed:
            assert unsubscribed.recv(1) == b""  # by --idle-timeout
        assert cluster[0].command("PUBLISH", "quiet", 1) == 1
    assert cluster[1].command("GET", "kept") == b"1"


@pytest.mark.asan
def test_limits_give_errors_and_the_connection_goes_on(make_cluster):
    node = make_cluster(1, max_value="128kb")[0]
    with listeners(node) as (ear,):
        for words, error in [(("SUBSCRIBE", b"x" * 65537), b"at most 65536 bytes"),
                             (("PSUBSCRIBE", b"x" * 4097), b"at most 4096 bytes"),
                             (("PUBLISH", "c", b"x" * 131073), b"max-value"),
                             (("EVAL", "return redis.call('SUBSCRIBE', 'c')", 0), b"not allowed")]:
            assert error in ear.call(*words)[1]
        ear.subscribe("PSUBSCRIBE", *(f"{n}:*" for n in range(10_000)))
        assert b"at most 10000 patterns" in ear.call("PSUBSCRIBE", "one more")[1]
        assert b"so many patterns" in ear.call("PUBLISH", b"x" * 2000, 1)[1]
        ear.socket.sendall(b"PUBLISH 9999: 1\r\nPUNSUBSCRIBE 9999:*\r\n")
        assert [ear.next(), ear.next()[0], ear.next()[0]] == [1, b"pmessage", b"punsubscribe"]
        assert ear.ask("RESET") == b"RESET"
    with Listener(node).subscribe("PSUBSCRIBE", "one more"):
        assert node.command("PUBSUB", "NUMPAT") == 1


def test_a_node_of_the_first_release_ends_subscriptions_and_tracking(make_cluster):
    cluster = make_cluster(1, **PATIENT)
    with listeners(cluster[0], cluster[0]) as (ear, tracker):
        ear.subscribe("SUBSCRIBE", "old")
        tracker.ask("CLIENT", "TRACKING", "ON")
        cluster.add(binary=release.released_server())
        assert ear.rest() == b"" and b"message" not in tracker.rest()
    refused = [("SUBSCRIBE", "old"), ("PUBLISH", "old", 1), ("CLIENT", "TRACKING", "ON")]
    *errors, stored, found = cluster[0].pipeline([*refused, ("SET", "k", 1), ("GET", "k")])
    assert all("finish the upgrade" in str(error) for error in errors)
    assert (stored, found) == (b"OK", b"1")


def test_a_node_that_freezes_twice_costs_the_others_no_subscriber(make_cluster):
    cluster = make_cluster(3, **PATIENT)
    with listeners(cluster[0]) as (ear,):
        ear.subscribe("SUBSCRIBE", "steady")
        for _ in range(2):
            cluster[2].pause()
            cluster.wait_settled(cluster[:2])
            cluster[2].resume()
            cluster.wait_settled()
        assert cluster[2].command("PUBLISH", "steady", 1) == 1 and payloads(ear) == [b"1"]


def test_the_cluster_port_counts_its_own_subscribers_and_ends_shards_that_move(make_cluster):
    cluster = make_cluster(2, redis_cluster_port=True, **PATIENT)
    channel = cluster.key_owned_by(cluster[1], "shard")
    with Resp(cluster[1].socket(cluster[1].redis_cluster_port)) as ear:
        ear.call("SSUBSCRIBE", channel)
        for node, count in zip(cluster, (0, 1)):
            with Resp(node.socket(node.redis_cluster_port)) as asker:
                assert asker.call("PUBSUB", "SHARDNUMSUB", channel)[1] == count
                assert len(asker.call("PUBSUB", "SHARDCHANNELS")) == count
            assert node.command("PUBSUB", "SHARDNUMSUB", channel)[1] == 1
        cluster[1].signal(signal.SIGTERM)
        assert ear.read() == [b"sunsubscribe", channel.encode(), 0]
    assert cluster[1].wait_exit() == 0
