"""Scripts on a cluster: how they reach every node, and that a hostile one hurts nobody else."""

import hashlib
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import SANITIZED, RespError

COUNT = "return redis.call('incr', KEYS[1])"
TIME = "limit of 2 seconds of computing"
# Under a sanitizer, taking that much memory can take that long.
OR_SLOW = f"|{TIME}" if SANITIZED else ""
MEMORY = f"limit of (64|256) MiB of memory{OR_SLOW}"
RECURSION = "limit on recursion"
EXPONENTIAL = "local t = ('x'):rep(1e5) for i = 1, 60 do t = {t, t} end"

# Each runs inside pcall.
HOSTILE = [
    ("while true do pcall(function() while true do end end) end", TIME),
    ("xpcall(function() while true do end end, function() while true do end end)", TIME),
    ("string.find(('a'):rep(40), ('a*'):rep(40) .. 'b')", TIME),
    ("string.gsub(('a'):rep(40), ('a-'):rep(40) .. 'b', '')", TIME),
    ("table.insert({}, -2^31, 1)", TIME),
    ("local t = {} for i = 1, 1e5 do t[i] = -i end while true do table.sort(t) end", TIME),
    ("local s = ('\\0'):rep(1e6) while true do local less = s < s end", TIME),
    ("while true do loadstring('local a return ' .. ('a or '):rep(1e5) .. 'a') end", TIME),
    ("local s = '{' .. ('\"a\":1,'):rep(1e6) while true do pcall(cjson.decode, s) end", TIME),
    ("local s = 'x' while true do s = s .. s end", MEMORY),
    ("local t = {} for i = 1, 1e9 do t[i] = {} end", f"{MEMORY}|{TIME}"),
    ("string.rep('x', 2^40)", MEMORY),
    ("local t, s = {}, ('x'):rep(1e6) for i = 1, 1e3 do t[i] = s end table.concat(t)", MEMORY),
    (f"{EXPONENTIAL} cjson.encode(t)", f"{MEMORY}|{TIME}"),
    ("local function f() return 1 + f() end f()", RECURSION),
    ("local function f() string.gsub('a', 'a', f) end f()", RECURSION),
    ("string.find(('a'):rep(1e5), ('a?'):rep(1e5))", RECURSION),
]

REFUSED = [
    ("local t = {} t[1] = t return t", "limit of 1000 nested tables"),
    (f"{EXPONENTIAL} return t", f"limit of (64|256) MiB{OR_SLOW}"),
    ("return unpack({}, -2^31, 2^31 - 1)", "too many results"),
    ("cjson.decode_max_depth(1e9) cjson.decode(('['):rep(1e6))", "too many nested"),
    ("error(bit.tohex(255, -2^31))", "000000FF"),
    ("return " + "(" * 10**5, "too many syntax levels"),
    (" " * (2**20 + 1), "limit of 1 MiB"),
    ("\x1bLua", "bytecode"),
    ("io.open('file')", "nonexistent global variable 'io'"),
    ("rawset(getmetatable('').__index, 'len', 1)", "readonly table"),
]


def sha_of(script):
    return hashlib.sha1(script.encode()).hexdigest()


def cached(cluster):
    return cluster.figures("number_of_cached_scripts")


@pytest.mark.sanitize
def test_a_script_loaded_through_one_node_runs_through_all(cluster):
    cluster[1].command("SCRIPT", "FLUSH")
    sha = cluster[0].command("SCRIPT", "LOAD", COUNT)
    assert cached(cluster) == [1, 1, 1]
    for owner in cluster:
        key = cluster.key_owned_by(owner, "loaded")
        assert [node.command("EVALSHA", sha, 1, key) for node in cluster] == [1, 2, 3]
    cluster[2].command("SCRIPT", "FLUSH")
    assert cached(cluster) == [0, 0, 0]
    for node in cluster:
        with pytest.raises(RespError, match="^NOSCRIPT"):
            node.command("EVALSHA", sha, 1, key)


@pytest.mark.sanitize
def test_a_script_that_came_by_eval_is_found_and_spread(cluster):
    cluster[0].command("SCRIPT", "FLUSH")
    cluster[0].command("EVAL", COUNT, 1, cluster.key_owned_by(cluster[0], "first"))
    assert cached(cluster) == [1, 0, 0]
    assert cluster[1].command("SCRIPT", "EXISTS", *["0" * 40] * 2000, sha_of(COUNT))[-2:] == [0, 1]
    key = cluster.key_owned_by(cluster[2], "second")
    assert cluster[1].command("EVALSHA", sha_of(COUNT), 1, key) == 1
    assert cached(cluster) == [1, 1, 1]


@pytest.mark.sanitize
def test_a_newcomer_gets_scripts_as_client_and_as_owner(make_cluster):
    cluster = make_cluster(2)
    large = "return 7" + " " * (2**20 - 8)
    count, seven = (cluster[0].command("SCRIPT", "LOAD", script) for script in (COUNT, large))
    newcomer = cluster.add()
    cluster.wait_settled()
    assert newcomer.command("EVALSHA", seven, 0) == 7
    assert cluster[1].command("EVALSHA", count, 1, cluster.key_owned_by(newcomer)) == 1
    assert cached(cluster) == [2, 2, 2]


@pytest.mark.sanitize
def test_a_script_that_is_run_again_writes_once(cluster):
    slow = "redis.call('incr', KEYS[1]) for i = 1, 5e6 do end return redis.call('get', KEYS[1])"
    replies = [node.command("EVAL", slow, 1, "slow") for node in cluster]
    assert replies == [b"1", b"2", b"3"]


@pytest.mark.parametrize("ending", ["error('a')", "string.rep('x', 2^40)"])
def test_a_script_that_fails_keeps_its_writes(cluster, ending):
    with pytest.raises(RespError, match="script: "):
        cluster[0].command("EVAL", f"redis.call('incr', KEYS[1]) {ending}", 1, ending)
    assert cluster[1].command("GET", ending) == b"1"


def assert_harmless(cluster, scripts, node_count):
    """Each script goes to one of the first nodes, and must end with its error."""
    keys = [cluster.key_owned_by(node, "bystander") for node in cluster]

    def run(index):
        script, error = scripts[index]
        with pytest.raises(RespError, match=error):
            cluster[index % node_count].command("EVAL", script, 1, f"hostile:{index}")

    rounds = 0
    with ThreadPoolExecutor(6) as pool:
        runs = [pool.submit(run, index) for index in range(len(scripts))]
        while not all(each.done() for each in runs):
            rounds += 1
            for node, key in zip(cluster, keys[1:] + keys[:1]):
                assert node.command("EVAL", COUNT, 1, key) == rounds
    for each in runs:
        each.result()
    assert rounds > len(scripts)
    cluster.assert_never_set_aside(cluster.nodes)
    for node in cluster:
        assert set(node.member_states().values()) == {"alive"}
        assert "is dead" not in node.log()


@pytest.mark.asan
def test_hostile_scripts_end_while_others_are_served(make_cluster):
    scripts = [(f"pcall(function() {body} end)", error) for body, error in HOSTILE] + REFUSED
    assert_harmless(make_cluster(3, request_timeout="60s", max_value="2mb"), scripts, 3)


def test_slow_instructions_do_not_get_a_node_set_aside(make_cluster):
    script = "local s = ('\\0'):rep(2e7) while true do local less = s < s end"
    assert_harmless(make_cluster(3), [(script, f"{TIME}|ran for over")] * 4, 1)
