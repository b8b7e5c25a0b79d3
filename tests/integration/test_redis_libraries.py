"""Libraries that need scripts, collections or atomicity across slots, unchanged, on three nodes.

Six clients work at once, two through each node. With --slow, the same tests also run against
redis-server, which tells a fault of a test or a library from one of ringcache.
"""

import json
import sys
import time
from pathlib import Path

import limits
import pytest
import redis
from django.conf import settings
from django.core.cache import CacheHandler
from harness import run, wait_until
from harness.applications import Address, node_modules, spread_over, together

HERE = Path(__file__).parent
CLIENTS, TURNS = 6, 20  # the programs in the *_clients folders take as many turns
ALL_TURNS = CLIENTS * TURNS
LIMIT = 50


@pytest.fixture(scope="module",
                params=["ringcache", pytest.param("redis-server", marks=pytest.mark.slow)])
def servers(request, make_module_cluster):
    """The clients' addresses, for each value of --eviction that is needed."""
    if request.param == "ringcache":
        return {eviction: spread_over(make_module_cluster(3, eviction=eviction,
                                                          request_timeout="30s"))
                for eviction in ("all", "expiring")}
    with request.getfixturevalue("connect_to_redis")() as wire:
        return dict.fromkeys(("all", "expiring"), [Address(*wire.socket.getpeername())] * CLIENTS)


@pytest.fixture
def addresses(servers):
    assert redis.Redis(*servers["all"][0]).flushall()
    return servers["all"]


def outcome(*command, **more):
    done = run(*command, check=True, **more)
    assert not done.stderr
    return json.loads(done.stdout)


def php(scenario, addresses):
    return outcome("php", "-d", "display_errors=stderr", HERE / "php_clients/libraries.php",
                   scenario, *addresses)


def node(scenario, addresses):
    return outcome("node", HERE / "node_clients/libraries.js", scenario, *addresses,
                   env={"NODE_PATH": str(node_modules())})


def flat(lists):
    return [each for results in lists for each in results]


def one_to(last):
    return list(range(1, last + 1))


def assert_admits_exactly_the_limit(admitted):
    assert (admitted.count(True), admitted.count(False)) == (LIMIT, ALL_TURNS - LIMIT)


def assert_never_more_inside_than(limit, inside):
    assert len(inside) == ALL_TURNS and set(inside) <= set(one_to(limit))


def django_cache(address):
    if not settings.configured:
        settings.configure()
    return CacheHandler({"default": {"BACKEND": "django_redis.cache.RedisCache",
                                     "LOCATION": f"redis://{address}"}})["default"]


def test_django_redis_loses_no_increment(addresses):
    caches = [django_cache(address) for address in addresses]
    caches[0].set("hits", 0, 600)
    counts = together(addresses, lambda n, _: [caches[n].incr("hits") for _ in range(150)])
    assert sorted(flat(counts)) == one_to(150 * CLIENTS)
    assert caches[1].get("hits") == 150 * CLIENTS and 0 < caches[2].ttl("hits") <= 600
    with pytest.raises(ValueError, match="not found"):
        caches[0].incr("absent")


def test_django_redis_lock(addresses):
    caches = [django_cache(address) for address in addresses]

    def count(number, _):
        cache = caches[number]
        for _ in range(TURNS):
            with cache.lock("lock", timeout=600, sleep=0.001, blocking_timeout=30):
                cache.set("count", cache.get("count", 0) + 1)
    together(addresses, count)
    assert caches[0].get("count") == ALL_TURNS and "lock" not in caches[1]


def test_redis_py_lock(addresses):
    def count(_, address):
        client = redis.Redis(*address)
        for _ in range(TURNS):
            with client.lock("lock", timeout=100, sleep=0.001, blocking_timeout=30) as lock:
                seen = int(client.get("count") or 0)
                assert lock.extend(500) and client.ttl("lock") > 500
                assert lock.reacquire() and client.ttl("lock") <= 100
                client.set("count", seen + 1)
    together(addresses, count)
    first, second = (redis.Redis(*address) for address in addresses[:2])
    assert first.get("count") == b"%d" % ALL_TURNS

    lapsed, holder = first.lock("lock", timeout=0.05), second.lock("lock", blocking_timeout=30)
    assert lapsed.acquire(blocking=False) and holder.acquire()
    with pytest.raises(redis.exceptions.LockNotOwnedError):
        lapsed.release()
    assert holder.owned()


@pytest.mark.parametrize("strategy", ["fixed-window", "moving-window"])
def test_limits(addresses, strategy):
    rate = limits.parse(f"{LIMIT}/hour")
    storages = [limits.storage.storage_from_string(f"redis://{each}") for each in addresses]
    limiters = [limits.strategies.STRATEGIES[strategy](storage) for storage in storages]
    assert_admits_exactly_the_limit(flat(together(
        addresses, lambda n, _: [limiters[n].hit(rate, "user") for _ in range(TURNS)])))
    assert limiters[0].get_window_stats(rate, "user")[1] == 0
    assert storages[1].reset() == 1  # a script that runs KEYS
    assert limiters[2].hit(rate, "user")


def test_django_cacheops_serves_from_the_cache_and_never_an_old_row(addresses, tmp_path):
    clients = outcome(sys.executable, HERE / "python_clients/cacheops_shop.py",
                      tmp_path / "shop.sqlite", *addresses)
    assert [len(turns) for turns in clients] == [5] * CLIENTS
    for turns in clients:
        for price, (first, second) in enumerate(turns):
            assert first["prices"] == [price] and second == {"prices": [price], "queries": 0}


def test_laravel_rate_limiter(addresses):
    seen = php("laravel_rate_limiter", addresses)
    assert sorted(seen["hits"]) == one_to(1 + ALL_TURNS)
    assert seen["admitted"] == [True] * 5 + [False] * (TURNS - 5)


def test_laravel_throttle(addresses):
    assert_admits_exactly_the_limit(php("laravel_throttle", addresses))


def test_laravel_tags(addresses):
    assert php("laravel_tags", addresses) == [
        {"authors": ALL_TURNS, "artists": ALL_TURNS, "stored": 2 * ALL_TURNS},
        {"authors": 0, "artists": ALL_TURNS, "stored": ALL_TURNS}]


@pytest.mark.parametrize("scenario, limit", [
    ("laravel_lock", 1), ("laravel_funnel", 2), ("symfony_lock", 1), ("symfony_semaphore", 2)])
def test_php_locks_and_semaphores(addresses, scenario, limit):
    assert_never_more_inside_than(limit, php(scenario, addresses))
    assert redis.Redis(*addresses[0]).keys() == [b"inside"]


def test_php_sessions_with_locking_lose_no_write(addresses):
    assert sorted(php("sessions", addresses)) == one_to(ALL_TURNS)
    assert redis.Redis(*addresses[0]).keys() == [b"PHPREDIS_SESSION:visitor"]


def test_symfony_tag_aware_adapter(servers):
    assert redis.Redis(*servers["expiring"][0]).flushall()
    assert php("symfony_tags", servers["expiring"]) == {
        "succeeded": [True] * 4 * CLIENTS, "left": 0,
        "hits": [ALL_TURNS, ALL_TURNS // 2, ALL_TURNS // 2 - CLIENTS, 0]}


def test_rate_limit_redis(addresses):
    seen = node("rate-limit-redis", addresses)
    assert sorted(seen["statuses"]) == [200] * LIMIT + [429] * (ALL_TURNS - LIMIT)
    assert seen["reloads"] == 0


@pytest.mark.parametrize("client", ["ioredis", "node-redis"])
def test_rate_limiter_flexible(addresses, client):
    assert_admits_exactly_the_limit(node(f"rate-limiter-flexible-{client}", addresses))


@pytest.mark.parametrize("scenario, limit", [
    ("redlock-4", 1), ("redlock-5", 1), ("redis-semaphore-mutex", 1), ("redis-semaphore", 2)])
def test_node_locks_and_semaphores(addresses, scenario, limit):
    assert_never_more_inside_than(limit, node(scenario, addresses))
    assert redis.Redis(*addresses[0]).keys() == []


def test_connect_redis(addresses):
    assert node("connect-redis", addresses) == {"views": [TURNS] * CLIENTS, "stored": [CLIENTS, 0]}


def test_keyv_sets_many_keys_as_one(addresses):
    seen = node("keyv", addresses)
    assert seen["values"] in [[f"{client}:{TURNS - 1}"] * 4 for client in range(CLIENTS)]
    assert seen["left"] == [False] * 4


# The libraries below cannot run here. Each test is our own code, which uses the same features in
# the same way.

def test_our_imitation_of_asp_net_distributed_cache(addresses):
    """An entry is a hash of its data and lifetimes, which a script writes and a read renews."""
    store = """
        redis.call('HSET', KEYS[1], 'deadline', ARGV[1], 'sliding', ARGV[2], 'data', ARGV[3])
        if tonumber(ARGV[2]) > 0 then redis.call('EXPIRE', KEYS[1], ARGV[2]) end
        return 1"""

    def use(number, address):
        client = redis.Redis(*address)
        for turn in range(TURNS):
            stamp = b"%d" % (1000 + number * TURNS + turn)
            assert client.eval(store, 1, "entry", stamp, 600, b"\0\xff" + stamp * 500) == 1
            deadline, sliding, data = client.hmget("entry", "deadline", "sliding", "data")
            assert data == b"\0\xff" + deadline * 500 and client.expire("entry", int(sliding))
    together(addresses, use)
    client = redis.Redis(*addresses[0])
    assert 0 < client.ttl("entry") <= 600 and client.delete("entry") == 1
    assert client.hmget("entry", "deadline", "data") == [None, None]


def test_our_imitation_of_asp_net_output_cache_tags(addresses):
    """A tag is a sorted set of pages by expiry. Another holds each tag's latest expiry."""
    def store(number, address):
        client = redis.Redis(*address)
        for expiry in range(number, 300, CLIENTS):
            client.set(f"page:{expiry}", "<html>", ex=600)
            tag = f"tag:{expiry % 2}"
            client.zadd("tags", {tag: expiry}, gt=True)
            client.zadd(tag, {f"page:{expiry}": expiry})
    together(addresses, store)
    client = redis.Redis(*addresses[1], decode_responses=True)
    assert dict(client.zscan_iter("tags")) == {"tag:0": 298, "tag:1": 299}
    for page, _ in client.zscan_iter("tag:1", count=20):
        client.delete(page)
        client.zrem("tag:1", page)
    assert sorted(client.keys("page:*")) == sorted(f"page:{n}" for n in range(0, 300, 2))
    assert client.zremrangebyscore("tag:0", 0, "(100") == 50 and not client.exists("tag:1")


def test_our_imitation_of_spring_session(addresses):
    """A session is a hash, which is renamed at each login. It is always under exactly one name."""
    def names(user):
        return [f"spring:session:{user}-{login}" for login in range(TURNS + 1)]

    first = redis.Redis(*addresses[0])
    for user in range(CLIENTS):
        first.hset(names(user)[0], mapping={"user": user, "created": 1})
        first.pexpireat(names(user)[0], int(time.time() + 600) * 1000)

    def log_in(user, address):
        client = redis.Redis(*address)
        for login, (old, new) in enumerate(zip(names(user), names(user)[1:])):
            assert client.rename(old, new) and client.hset(new, f"attribute:{login}", login) == 1
            look = client.pipeline(transaction=True)
            for name in names((user + 1) % CLIENTS):
                look.exists(name)
            assert sum(look.execute()) == 1
    together(addresses, log_in)
    for user in range(CLIENTS):
        session = first.hgetall(names(user)[-1])
        assert len(session) == 2 + TURNS and session[b"user"] == b"%d" % user
        assert 0 < first.ttl(names(user)[-1]) <= 600
    with pytest.raises(redis.ResponseError, match="no such key"):
        first.rename(names(0)[0], "elsewhere")


def test_our_imitation_of_redissons_reentrant_lock(addresses):
    """A lock is a hash from its holder to a depth. Waiters poll here, and do not subscribe."""
    enter = """
        local lock, holder = KEYS[1], ARGV[1]
        if redis.call('EXISTS', lock) > redis.call('HEXISTS', lock, holder) then
            return redis.call('PTTL', lock)
        end
        redis.call('HINCRBY', lock, holder, 1)
        redis.call('PEXPIRE', lock, ARGV[2])"""
    leave = """
        local lock, holder = KEYS[1], ARGV[1]
        if not redis.call('HGET', lock, holder) then return nil end
        local depth = redis.call('HINCRBY', lock, holder, -1)
        if depth == 0 then redis.call('DEL', lock) end
        return depth"""

    def count(holder, address):
        client = redis.Redis(*address)
        for _ in range(TURNS):
            wait_until(lambda: client.eval(enter, 1, "lock", holder, 600_000) is None, "the lock")
            seen = int(client.get("count") or 0)
            assert client.eval(enter, 1, "lock", holder, 600_000) is None
            assert 0 < client.eval(enter, 1, "lock", "another", 600_000) <= 600_000
            client.set("count", seen + 1)
            assert [client.eval(leave, 2, "lock", "channel:{lock}", holder)
                    for _ in range(3)] == [1, 0, None]
    together(addresses, count)
    assert redis.Redis(*addresses[0]).get("count") == b"%d" % ALL_TURNS


def test_our_imitation_of_wordpress_group_flush(addresses):
    """A script that names no key runs SCAN, and keeps the cursor as a Lua number."""
    flush = """
        local position, removed = 0, 0
        repeat
            local page = redis.call('SCAN', position, 'MATCH', ARGV[1])
            position = tonumber(page[1])
            for _, key in ipairs(page[2]) do removed = removed + redis.call('DEL', key) end
        until position == 0
        return removed"""
    client = redis.Redis(*addresses[0], decode_responses=True)
    groups = [[f"wp:group{group}:{n}" for n in range(300)] for group in range(CLIENTS + 1)]
    client.mset(dict.fromkeys(flat(groups), "cached"))
    assert together(addresses, lambda group, address: redis.Redis(*address).eval(
        flush, 0, f"wp:group{group}:*")) == [300] * CLIENTS
    assert sorted(client.keys()) == sorted(groups[-1])


def test_our_imitation_of_magento_cache_tags(addresses):
    """Entries are hashes and tags are sets. Scripts get tags as KEYS, and build the real keys."""
    save = """
        redis.call('HMSET', 'entry:' .. ARGV[1], 'data', ARGV[2], 'tags', table.concat(KEYS, ','))
        redis.call('EXPIRE', 'entry:' .. ARGV[1], 600)
        redis.call('SADD', 'tags', unpack(KEYS))
        for _, tag in ipairs(KEYS) do redis.call('SADD', 'tagged:' .. tag, ARGV[1]) end"""
    clean = """
        local sets = {}
        for n, tag in ipairs(KEYS) do sets[n] = 'tagged:' .. tag end
        local ids = redis.call('SUNION', unpack(sets))
        for _, id in ipairs(ids) do redis.call('UNLINK', 'entry:' .. id) end
        redis.call('UNLINK', unpack(sets))
        redis.call('SREM', 'tags', unpack(KEYS))
        return #ids"""

    def store(number, address):
        script = redis.Redis(*address).register_script(save)
        for n in range(number, 300, CLIENTS):
            script(keys=["STORE", f"BLOCK{n % 5}"], args=[n, f"html {n}"])
    together(addresses, store)
    client = redis.Redis(*addresses[1], decode_responses=True)
    assert client.scard("tagged:STORE") == 300
    assert client.sinter("tagged:STORE", "tagged:BLOCK0") == {str(n) for n in range(0, 300, 5)}
    assert redis.Redis(*addresses[2]).eval(clean, 2, "BLOCK0", "BLOCK1") == 120
    assert [client.hget(f"entry:{n}", "data") for n in range(300)] == [
        f"html {n}" if n % 5 > 1 else None for n in range(300)]
    assert client.smembers("tags") == {"STORE", "BLOCK2", "BLOCK3", "BLOCK4"}
