"""Stock memcached clients against a cluster of three."""

import time

import pylibmc
import pytest
from harness import run
from pymemcache.client.base import Client
from pymemcache.exceptions import MemcacheServerError

PASSWORD = "open sesame"
MANY = {f"many:{n}": b"%d" % n for n in range(300)}


@pytest.fixture(scope="module")
def guarded(make_module_cluster):
    return make_module_cluster(3, password=PASSWORD)


def test_pymemcache(cluster):
    writer, reader = (Client((node.host, node.memcached_port)) for node in cluster.nodes[:2])
    writer.flush_all()
    for round_number in range(200):  # all noreply, so only the order of execution decides
        writer.set("order", round_number)
        writer.delete("order")
        writer.add("order", b"last")
    writer.set_many(MANY)
    assert writer.get("order") == b"last"
    assert writer.get_many([*MANY, "absent"]) == MANY == reader.get_many(MANY)

    _, token = reader.gets("order")
    assert writer.cas("order", b"41", token) is True
    assert reader.cas("order", b"0", token) is False
    assert reader.cas("absent", b"0", token) is None
    assert (reader.incr("order", 1), reader.decr("order", 100)) == (42, 0)
    assert reader.touch("order", -1, noreply=False)
    assert writer.get("order") is None
    assert writer.version().startswith(b"1.6.")
    assert writer.stats()[b"get_hits"] >= len(MANY)
    with pytest.raises(MemcacheServerError, match="object too large for cache"):
        writer.set("huge", bytes(2**20 + 1), noreply=False)
    writer.close()
    reader.close()


@pytest.mark.parametrize("binary", [True, False], ids=["binary", "text"])
def test_pylibmc(cluster, binary):
    client = pylibmc.Client([cluster[1].memcached_address], binary=binary, behaviors={"cas": True})
    assert client.flush_all()
    assert client.set_multi(MANY) == []
    assert client.get_multi([*MANY, "absent"]) == MANY
    for value in (True, 7, "text", {"pickled": [1, 2]}, bytes(2**20)):  # told apart by flags
        assert client.set("typed", value)
        assert client.get("typed") == value
    assert not client.add("typed", 1) and client.replace("typed", 2)

    _, token = client.gets("typed")
    assert client.cas("typed", "mid", token)
    assert not client.cas("typed", "late", token)
    assert client.append("typed", ">") and client.prepend("typed", "<")
    assert client.get("typed") == "<mid>"
    assert client.set("count", 1) and client.incr("count", 9) == 10 and client.decr("count") == 9
    assert client.touch("count", 100) and client.delete("count") and not client.delete("count")
    with pytest.raises(pylibmc.TooBig):
        client.set("huge", bytes(2**20 + 1))
    assert int(client.get_stats()[0][1]["pid"]) == cluster[1].pid


def test_pylibmc_logs_in_with_sasl(guarded):
    def connect(password):
        return pylibmc.Client([guarded[0].memcached_address], binary=True, username="app",
                              password=password)
    assert connect(PASSWORD).set("secret", "value")
    assert connect(PASSWORD).get("secret") == "value"
    with pytest.raises(pylibmc.Error):
        connect("wrong").get("secret")


DALLI = """
require "dalli"
def check(got, wanted) = got == wanted || raise("got #{got.inspect}, not #{wanted.inspect}")
login = ARGV[1] ? {username: "app", password: ARGV[1]} : {}
cache = Dalli::Client.new(ARGV[0], socket_timeout: 30, **login)
cache.flush
many = (1..300).to_h { |n| ["many:#{n}", {"n" => n}] }
cache.multi { many.each { |key, value| cache.set(key, value) } }
check cache.get_multi(many.keys + ["absent"]), many
check cache.fetch("made", 100) { "once" }, "once"
check cache.fetch("made", 100) { "twice" }, "once"
check cache.add("made", "again"), false
cache.cas("made") { |old| old + " more" }
check cache.gat("made", 500), "once more"
check [cache.incr("count", 5, 0, 10), cache.incr("count", 5), cache.decr("count", 99)], [10, 15, 0]
check [cache.touch("count", 5), cache.delete("count"), cache.get("count")], [true, true, nil]
check cache.stats.values[0].key?("curr_items"), true
cache.reset_stats
puts cache.version.values
"""


def test_dalli(cluster, guarded):
    for arguments in ([cluster[2].memcached_address], [guarded[2].memcached_address, PASSWORD]):
        assert run("ruby", "-e", DALLI, *arguments, check=True).stdout.endswith("1.6.40\n")


@pytest.mark.parametrize("backend", ["PyMemcacheCache", "PyLibMCCache"])
def test_django(cluster, backend):
    from django.core.cache.backends import memcached
    cache = getattr(memcached, backend)([cluster[0].memcached_address], {})
    cache.clear()
    assert cache.set_many(MANY) == []
    assert cache.get_many(MANY) == MANY
    cache.delete_many(MANY)
    assert cache.get_many(MANY) == {}
    assert cache.add("user", {"name": "Ada"}) and not cache.add("user", None)
    assert cache.get_or_set("user", None) == {"name": "Ada"}
    cache.set("count", 1, timeout=None)
    assert (cache.incr("count", 4), cache.decr("count")) == (5, 4)
    with pytest.raises(ValueError):
        cache.incr("absent")

    cache.set("count", 1, timeout=0)  # sent as -1, or by pylibmc as 2**32 - 1
    assert not cache.has_key("count")  # noqa: W601
    assert cache.touch("user", timeout=60 * 24 * 3600)  # sent as a Unix time
    expires_at = cluster[1].command("EXPIRETIME", cache.make_key("user"))
    assert expires_at == pytest.approx(time.time() + 60 * 24 * 3600, abs=100)
    cache.close()
