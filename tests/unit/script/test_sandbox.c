// What a hostile script cannot do: reach out, leave something behind, or pass a limit.
#include "common/util.h"
#include "tests/unit/script/stage.h"
#include "tests/unit/unit.h"

// A table of 30 entries whose length is 2^29.
#define LONG_TABLE                                                                                 \
    "local s = 'return {' for i = 0, 29 do s = s .. '[' .. 2^i .. ']=1,' end "                     \
    "local t = loadstring(s .. '}')() assert(#t == 2^29) "

static void nothing_reaches_outside(void) {
    static const char *const names[] = {"os",       "io",    "debug",    "package",   "require",
                                        "loadfile", "print", "newproxy", "coroutine", "dofile"};
    struct stage stage;
    stage_open(&stage);
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        char body[64];
        snprintf(body, sizeof body, "return %s", names[i]);
        CU_ASSERT(stage_gives(&stage, body, "-ERR user_script:1: Script attempted to access non"));
    }
    CU_ASSERT(stage_gives(&stage, "return {string.dump, ('').dump}", "*0\r\n"));
    CU_ASSERT(stage_gives(&stage, "\033Lua", "-ERR Error compiling script (new function): byte"));
    CU_ASSERT(stage_gives(&stage, "return select(2, loadstring('\\27Lua'))", "$24\r\nbytecode"));
    CU_ASSERT(
        stage_gives(&stage, "return select(2, load(('\\27Lua'):gmatch('.')))", "$24\r\nbyte"));
    stage_close(&stage);
}

static void shared_tables_are_read_only(void) {
    static const char *const writes[] = {
        "x = 1",
        "redis = 1",
        "redis.call = 1",
        "rawset(_G, 'x', 1)",
        "rawset(cjson, 'x', 1)",
        "setmetatable(_G, {})",
        "setmetatable(bit, nil)",
        "getmetatable(_G).__index = {}",
        "getmetatable('').__index = {}",
        "getmetatable('').__index.len = 1",
        "getmetatable(getmetatable(math)).x = 1",
        "table.insert(math, 1)",
        "getfenv(0).x = 1",
        "getfenv(type).x = 1",
        "loadstring('x = 1')()",
        "rawget(_G, 'string').x = 1",
        "select(2, pairs(table)).x = 1",
        "table.foreach(_G, function(k, v) if k == 'math' then v.x = 1 end end)",
    };
    struct stage stage;
    stage_open(&stage);
    for (size_t i = 0; i < COUNT_OF(writes); i++) {
        CU_ASSERT(strstr(stage_run(&stage, writes[i]), "modify a readonly table") != NULL);
    }
    stage_close(&stage);
}

static void nothing_is_left_for_the_next_script(void) {
    static const char *const scripts[] = {
        "local seen = rawget(getfenv(1), 'x') setfenv(1, {x = 1}) return not seen",
        "local seen = rawget(getfenv(0), 'x') setfenv(0, {x = 1}) return not seen",
        "local seen = KEYS.x or ARGV.x KEYS.x = 1 ARGV.x = 1 return not seen",
        "local was = cjson.encode(1/3) cjson.encode_number_precision(2) return #was > 10",
        "return collectgarbage('setpause', 1e6) == 200",
        "local r, seed = math.random, math.randomseed return r() ~= r(seed(1)), seed(1)",
    };
    struct stage stage;
    stage_open(&stage);
    for (size_t i = 0; i < 2 * COUNT_OF(scripts); i++) {
        CU_ASSERT(stage_gives(&stage, scripts[i / 2], ":1\r\n"));
    }
    stage_close(&stage);
}

// Each spends nearly all its time in one library call, or in a loop that catches errors.
static void long_work_can_be_stopped(void) {
    static const char *const scripts[] = {
        "while true do pcall(function() while true do end end) end",
        "xpcall(function() while true do end end, function() while true do end end)",
        "('a'):rep(40):find(('a*'):rep(40) .. 'b')",
        "('a'):rep(40):match(('a-'):rep(40) .. 'b')",
        "('a'):rep(40):gsub(('a?'):rep(40) .. 'b', '')",
        "('('):rep(1e5):gmatch('%b()')()",
        "table.insert({}, -2^31, 1)",
        (LONG_TABLE "table.remove(t, 1)"),
        (LONG_TABLE "table.foreachi(t, math.randomseed)"),
        (LONG_TABLE "table.sort(t, rawequal)"),
        "local t, s = {}, ('0'):rep(1e5) for i = 1, 7000 do t[i] = s end math.max(unpack(t))",
        "local t, s = {}, ('0'):rep(1e5) for i = 1, 7000 do t[i] = s end bit.bor(unpack(t))",
        "local t = {0.1} for i = 1, 60 do t = {t, t} end cjson.encode(t)",
        "cjson.encode_sparse_array(false, 0) cjson.encode({[2^30] = 1})",
        "cjson.decode('{' .. ('\"a\":1,'):rep(1e6))",
        "loadstring('local a return ' .. ('a or '):rep(1e5) .. 'a')",
        "local t = {} for i = 1, 60 do t = {t, t} end return t",
    };
    struct stage stage;
    stage_open(&stage);
    stage.stop_at_turn = 100;
    for (size_t i = 0; i < COUNT_OF(scripts); i++) {
        char body[512];
        snprintf(body, sizeof body, "%s%s", scripts[i][0] == '(' ? "return " : "", scripts[i]);
        const char *reply = stage_run(&stage, body);
        if (stage.outcome != SCRIPT_STOPPED) {
            printf("\n%s\ngave %.200s\n", body, reply);
            CU_FAIL("it was not stopped");
        }
    }
    CU_ASSERT_EQUAL(stage.after_stop, 0);
    CU_ASSERT_EQUAL(stage.node.memory_bytes, 0);
    stage_close(&stage);
}

static void limits_end_a_script_even_in_pcall(void) {
    static const char *const cases[][2] = {
        {"while true do end", "2 seconds"},
        {"local s = 'x' while true do s = s .. s end", "64 MiB of memory"},
        {"local t = {} for i = 1, 1e9 do t[i] = ('x'):rep(1e6) .. i end", "64 MiB of memory"},
        {"string.rep('x', 2^40)", "64 MiB of memory"},
        {"local function f() return 1 + f() end f()", "recursion"},
        {"local function f() string.gsub('a', 'a', f) end f()", "recursion"},
        {"local function f() xpcall(f, f) end f()", "recursion"},
        {"string.find(('a'):rep(1e5), ('a?'):rep(1e5))", "recursion"},
    };
    struct stage stage;
    stage_open(&stage);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char body[256];
        snprintf(body, sizeof body, "pcall(function() %s end) return 1", cases[i][0]);
        CU_ASSERT(stage_gives(&stage, body, "-ERR Script exceeded the limit"));
        CU_ASSERT(strstr((char *)stage.out.data, cases[i][1]) != NULL);
    }
    CU_ASSERT(stage_gives(&stage, "local t = {} t[1] = t return t",
                          "-ERR Script's result exceeded the limit of 1000 nested"));
    CU_ASSERT(stage_gives(&stage,
                          "local t = ('x'):rep(1e6) for i = 1, 60 do t = {t, t} end return t",
                          "-ERR Script's result exceeded the limit of 64 MiB"));
    CU_ASSERT_EQUAL(stage.node.memory_bytes, 0);
    stage_close(&stage);
}

static void garbage_does_not_count_against_the_limit(void) {
    struct stage stage;
    stage_open(&stage);
    CU_ASSERT(stage_gives(
        &stage, "local s = ('x'):rep(5e6) for i = 1, 15 do local t = s .. i end return 1", ":1"));
    stage_close(&stage);
}

static void known_crashes_are_harmless(void) {
    static const char *const cases[][2] = {
        {"return bit.tohex(65535, -2147483648)", "$8\r\n0000FFFF"},
        {"return bit.tohex(65535, 2147483648)", "$8\r\n0000FFFF"},
        {"return unpack({}, -2^31, 2^31 - 1)", "-ERR user_script:1: too many results"},
        {"return unpack({}, 0, 2^31 - 1)", "-ERR user_script:1: too many results"},
        {"return #string.rep('', 2^31 - 1)", ":0"},
        {"cjson.decode_max_depth(1e9) cjson.decode(('['):rep(1e6))",
         "-ERR user_script:1: Found too many nested"},
        {"cjson.encode_max_depth(1e9) local t = {} t[1] = t cjson.encode(t)",
         "-ERR user_script:1: Cannot serialise, excessive nesting"},
        {"return (loadstring(('('):rep(1e5)))", "$-1"},
        {"return select(2, loadstring((' '):rep(2e6)))", "$37\r\nthe source exceeds"},
        {"string.format('%q', ('x'):rep(2e6))", "-ERR user_script:1: the format and what it"},
    };
    struct stage stage;
    stage_open(&stage);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        CU_ASSERT(stage_gives(&stage, cases[i][0], cases[i][1]));
    }
    stage_close(&stage);
}

// Large values take another way through the code than small ones, which cjson sees whole.
static void large_json_is_as_cjson_makes_it(void) {
    struct stage stage;
    stage_open(&stage);
    CU_ASSERT(stage_gives(
        &stage,
        "local item = {1.5, 'a\\n\"/', true, cjson.null, {}, {k = {[2] = -1}}, {[0.5] = 'x'}} "
        "local list, texts = {}, {} "
        "for i = 1, 500 do list[i], texts[i] = item, cjson.encode(item) end "
        "local text = '[' .. table.concat(texts, ',') .. ']' "
        "assert(cjson.encode(list) == text) "
        "assert(cjson.encode(cjson.decode((text:gsub(',', ' , ')))) == text) "
        "local long = ('\\0\"x'):rep(2e4) "
        "assert(cjson.decode(cjson.encode({[long] = long}))[long] == long) "
        "for _, bad in ipairs{text .. '1', text:sub(1, -2), text:sub(1, -2) .. ',]'} do "
        "  assert(not pcall(cjson.decode, bad)) end "
        "return 1",
        ":1\r\n"));
    stage_close(&stage);
}

UNIT_MAIN("script sandbox", UNIT(nothing_reaches_outside), UNIT(shared_tables_are_read_only),
          UNIT(nothing_is_left_for_the_next_script), UNIT(long_work_can_be_stopped),
          UNIT(limits_end_a_script_even_in_pcall), UNIT(garbage_does_not_count_against_the_limit),
          UNIT(known_crashes_are_harmless), UNIT(large_json_is_as_cjson_makes_it))
