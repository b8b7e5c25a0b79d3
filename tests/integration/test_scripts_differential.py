"""The same scripts go to a cluster and to Debian's redis-server, and the replies agree."""

import hashlib

import pytest
from harness.resp_wire import Wire, encode

VALUES = """
    nil; true; false; 0; -0.5; 3.99; 2^53; 2^63; -1e300; 0/0; ''; 'a\\0b'; {}; type; _G; redis
    {1, 'a', {2, {false}}, true, nil, 3}; {1, a = 2}; cjson.null; KEYS; ARGV
    {ok = 'a\\r\\nb'}; {ok = ''}; {ok = 1, 2}; {err = 'X y'}; {err = 'one'}; {err = 'a\\nb\\n'}
    {err = ''}; {err = '-A b'}; {{err = 'A b'}, {ok = 'c'}}; {err = 'A b', ok = 'c'}
    {double = 0.1}; {double = 1/0}; {double = -3}; {double = '1'}; {big_number = '12\\n3'}
    {map = {a = {map = {}}}}; {map = {4, 5}}; {set = {a = false}}; {set = 1}
    {verbatim_string = {format = 'markdown', string = 'a\\nb'}}; {verbatim_string = {}}
    {verbatim_string = {format = 'x', string = ''}}; setmetatable({}, {__index = error})
"""

LIBRARIES = """
    redis.error_reply('oops'); redis.error_reply('-MY own\\r\\n'); redis.error_reply('')
    redis.error_reply(1); redis.status_reply('a b'); redis.status_reply(); redis.sha1hex()
    redis.sha1hex('a'); redis.sha1hex(12); redis.sha1hex({}); redis.sha1hex(('x'):rep(2e5))
    redis.log(); redis.log('a', 'b'); redis.log(9, 'b'); redis.log(redis.LOG_DEBUG, 'a', 1, {})
    redis.setresp(); redis.setresp(4); redis.set_repl(); redis.set_repl(4)
    redis.set_repl(redis.REPL_ALL); redis.replicate_commands(); redis.breakpoint(); redis.debug(1)
    redis.acl_check_cmd('get', 'a'); redis.acl_check_cmd('nothing'); redis.acl_check_cmd()
    redis.LOG_VERBOSE, redis.LOG_NOTICE, redis.LOG_WARNING, redis.REPL_NONE, redis.REPL_AOF
    redis.REPL_SLAVE, redis.REPL_REPLICA, type(redis.REDIS_VERSION), redis.nothing, _VERSION
    nothing; os.exit(); _G[1]; rawget(_G, 'nothing'), type(rawget(_G, 'redis'))
    rawset(_G, 'a', 1); setmetatable(_G, {}); (function() a = 1 end)()
    (function() redis.call = 1 end)(); getmetatable('').__index == string
    error('a'); error('a', 0); error(); error(12); error(true); error({err = 'MY own'})
    error('a\\r\\nb'); assert(false); nil + 1; #5; ({}) < 1; ('a'):nothing()
    pcall(error, {err = 'A b'}); pcall(error); pcall(math.max, 1, 2)
    xpcall(error, type); xpcall(function() return 1, 2 end, type); xpcall(error)
    loadstring('return ...')(1, 2); loadstring('('); loadstring('error(1)', 'name')()
    load(('return 7'):gmatch('.'))(); load(function() return {} end)
    unpack({1, 2, 3}, 2); unpack({}, 1, 1e6); unpack({1}, 0, 1); unpack(); select('#', unpack({}))
    type(collectgarbage('count')), collectgarbage(); collectgarbage('x'); next({}), pairs(1)
    math.randomseed(7) or math.random(1e6), math.random(-5, 5), tostring(math.random())
    math.random(0); math.random(2, 1); math.random(1, 2, 3); math.max(1, ('0'):rep(50) .. 7)
    math.min(); math.floor(-1.5), math.fmod(7, 3), tostring(math.huge)
    bit.tohex(255), bit.tohex(-1, -4), bit.tohex(1, 99), bit.band(7, '13'), bit.bxor(1, 2, 4)
    bit.lshift(1, 31), bit.bswap(1); bit.bor({}); bit.tohex(1, 'a')
    ('ab'):rep(3), ('ab'):rep(0), ('a'):rep(2.9), ('a'):rep(-1); string.rep()
    redis.sha1hex(('abc'):rep(2e4)), redis.sha1hex((('ab'):rep(2e4) .. 'c'):rep(3):upper())
    ('aB\\200'):upper(), ('aB'):lower(), ('abc'):reverse(), string.char(65, '66')
    ('%5d|%-4s|%.2f|%q|%%|%x'):format(3, 'a', 1/3, 'a\\n"', 255); ('%d'):format(); ('%'):format(1)
    ('%y'):format(1); ('a.b'):find('.', 1, true); ('abc'):find('(b)()'); ('abc'):find('', 9)
    ('k=v'):match('(%w+)=(%w+)'); ('abc'):gsub('%w', '%0%0', 2); ('abc'):gsub('', '-')
    ('a'):gsub('a', true); ('a'):gsub('a', '%2'); ('a'):find('[a'); ('a'):find('(a'); ('a'):find()
    table.concat({1, 'a', 2.5}, ', '), table.concat({1, 2, 3}, '', 2, 2); table.concat({{}})
    table.concat(1); table.maxn({1, [7.5] = 1}), table.getn({1}); table.insert({}); table.sort(1)
    table.foreach({a = 1}, type), table.foreachi({5}, math.max); table.sort({1, 'a'})
    cjson.encode({1, 'a/\\n', {b = 1/3}, {}, cjson.null}); cjson.encode(type); cjson.encode(0/0)
    cjson.encode({[20] = 1}); cjson.encode({[1e6] = 1}); cjson.encode({[true] = 1}); cjson.encode()
    cjson.decode('[1, "\\\\u00e9", null, {"a": 1}]'); cjson.decode('{'); cjson.decode('1 2')
    cjson.decode(('['):rep(1001)); cjson.decode(('['):rep(9000)); cjson.encode_max_depth()
"""

COMMANDS = """
    'set', KEYS[1], 0.1; 'get', KEYS[1]; 'incr', KEYS[1]; 'set', KEYS[2], 2^53; 'incr', KEYS[2]
    'set', KEYS[1], -1e17; 'mget', KEYS[1], KEYS[2], 'absent'; 'get', 'absent'; 'ping'; 'echo', 1
    'set', 'unnamed', ARGV[1]; 'keys', 'un*'; 'dbsize'; 'del', KEYS[1], 'unnamed'; 'select', 3
    'ttl', KEYS[2]; 'nothing'; 'get'; 'get', {}; 'get', true; 'multi'; 'eval', 'return', 0
    'script', 'flush'; 'script', 'nothing'; 'config'; 'watch', 'a'; 'auth', 'a'; unpack({})
"""

PROGRAMS = [
    "local t = {3, 1, 2} table.sort(t) table.insert(t, 2, 9) table.insert(t, 8) return t",
    "local t = {1, 2, 3} return {table.remove(t, 1), table.remove(t), table.remove(t, 5), t}",
    "local t = {} for i = 1, 50 do t[i] = i end "
    "table.sort(t, function(a, b) return a % 3 < b % 3 end) return t",
    "local n = 0 for name in pairs(bit) do n = n + #name end return n",
    "local t = {} for i = 1, 3000 do t[i] = {i / 7, ['k' .. i] = 'a\"' .. i} end "
    "return redis.sha1hex(cjson.encode(cjson.decode(cjson.encode(t))[2999]['k2999']))",
    "local function f()\n  error('deep')\nend\nf()",
    "", "return (", "return 1 --", "#!lua\nerror('a')", "#!lua", "#!python\n", "#!lua a=b\n",
    "#!lua flags=\nreturn 1", "#!lua flags=no-writes,\n", "#!lua  flags=allow-stale \nreturn 1",
    "#!lua flags=no-writes\nreturn redis.call('del', KEYS[1])",
    "return redis.call('del', KEYS[1])",
]


def cases(text):
    return [case for line in text.strip().splitlines() for case in line.strip().split("; ")]


def scripts():
    for setting in ("", "redis.setresp(3) "):
        yield from (f"{setting}return {value}" for value in cases(VALUES))
        for call in ("redis.call(", "redis.pcall(", "pcall(redis.call, "):
            yield from (f"{setting}return {{{call}{words})}}" for words in cases(COMMANDS))
    yield from (f"return {{{expression}}}" for expression in cases(LIBRARIES))
    yield from PROGRAMS


def assert_agree(node, connect_to_redis, version, commands):
    commands = [("HELLO", version), ("FLUSHALL",), ("SCRIPT", "FLUSH"), *commands]
    data = [b"".join(encode(*command) for command in commands)]
    with Wire(node.socket()) as ours, connect_to_redis() as theirs:
        replies = ours.exchange(data, len(commands)), theirs.exchange(data, len(commands))
    differences = [f"{command} gave {our}, not {their}"
                   for command, our, their in list(zip(commands, *replies))[1:] if our != their]
    assert not differences, "\n".join(differences)


@pytest.mark.sanitize
@pytest.mark.parametrize("node_index, version, name, keys", [
    (0, 2, "EVAL", ("{a}1", "{a}2")), (1, 3, "EVAL", ("{a}1", "{a}2")),
    (2, 2, "EVAL", ("a", "b")), (0, 3, "EVAL_RO", ("a", "b"))])
def test_scripts_agree(cluster, connect_to_redis, node_index, version, name, keys):
    commands = [(name, script, 2, *keys, "argument") for script in scripts()]
    assert_agree(cluster[node_index], connect_to_redis, version, commands)


@pytest.mark.sanitize
@pytest.mark.parametrize("version", [2, 3])
def test_commands_agree(cluster, connect_to_redis, version):
    script = "return redis.call('incr', KEYS[1])"
    sha = hashlib.sha1(script.encode()).hexdigest()
    run = [("EVALSHA", sha, 1, "a"), ("EVALSHA", sha.upper(), 1, "b"), ("EVALSHA_RO", sha, 1, "c"),
           ("SCRIPT", "EXISTS", "x", sha, "0" * 40)]
    assert_agree(cluster[1], connect_to_redis, version, [
        *run, ("SCRIPT", "LOAD", script), *run, ("SCRIPT", "FLUSH", "async"), *run,
        ("MULTI",), ("SCRIPT", "LOAD", script), *run, ("EVAL", script, 1, "a"), ("EXEC",),
        *((name, word, count, "a") for name, word in [("EVAL", script), ("EVALSHA", "z" * 40),
                                                      ("EVALSHA", "z")]
          for count in (-1, 2, "x", "01", 2**63)),
        ("EVAL", script), ("SCRIPT",), ("SCRIPT", "LOAD"), ("SCRIPT", "LOAD", "("),
        ("SCRIPT", "EXISTS"), ("SCRIPT", "FLUSH", "x"), ("SCRIPT", "KILL"), ("SCRIPT", "x"),
        ("SELECT", 2), ("EVAL", script, 1, "a"), ("GET", "a"),
        ("COMMAND", "GETKEYS", "EVAL", script, 2, "a", "b", "c")])
