// What scripts give and are given, and how the engine deals with its host and the cache.
#include "common/util.h"
#include "tests/unit/script/stage.h"
#include "tests/unit/unit.h"

static void results_become_resp(void) {
    static const char *const cases[][3] = {
        {"return {1, -2.9, 'a', true, false, nil, 7}",
         "*5\r\n:1\r\n:-2\r\n$1\r\na\r\n:1\r\n$-1\r\n",
         "*5\r\n:1\r\n:-2\r\n$1\r\na\r\n:1\r\n_\r\n"},
        {"return {ok = 'a\\r\\nb'}", "+a  b\r\n", "+a  b\r\n"},
        {"return redis.error_reply('oops')", "-ERR oops\r\n", "-ERR oops\r\n"},
        {"return {double = 1.5}", "$3\r\n1.5\r\n", ",1.5\r\n"},
        {"return {map = {a = 1}}", "*2\r\n$1\r\na\r\n:1\r\n", "%1\r\n$1\r\na\r\n:1\r\n"},
        {"return {set = {a = 1}}", "*1\r\n$1\r\na\r\n", "~1\r\n$1\r\na\r\n"},
        {"redis.setresp(3) return false", ":0\r\n", "#f\r\n"},
        {"return 0/0", ":-9223372036854775808\r\n", ":-9223372036854775808\r\n"},
        {"return redis.REDIS_VERSION_NUM", ":459264\r\n", ":459264\r\n"},
    };
    struct stage stage;
    stage_open(&stage);
    for (size_t i = 0; i < 2 * COUNT_OF(cases); i++) {
        stage.request.resp3 = i % 2;
        CU_ASSERT(stage_gives(&stage, cases[i / 2][0], cases[i / 2][1 + i % 2]));
    }
    stage_close(&stage);
}

static void replies_survive_the_way_through_lua(void) {
    static const char *const replies[] = {
        ":-5\r\n",
        "$0\r\n\r\n",
        "+OK\r\n",
        "-WRONGTYPE no\r\n",
        "_\r\n",
        "#t\r\n",
        ",-inf\r\n",
        "(123456789012\r\n",
        "~1\r\n:1\r\n",
        "=6\r\ntxt:hi\r\n",
        "*2\r\n%1\r\n$1\r\nk\r\n,0.25\r\n*0\r\n",
    };
    struct stage stage;
    stage_open(&stage);
    stage.request.resp3 = true;
    for (size_t i = 0; i < COUNT_OF(replies); i++) {
        stage.reply = replies[i];
        CU_ASSERT(stage_gives(&stage, "redis.setresp(3) return redis.pcall('x')", replies[i]));
    }
    stage.reply = "*2\r\n$5\r\nab";
    CU_ASSERT(stage_gives(&stage, "redis.call('x')", "-ERR user_script:1: the command's reply"));
    stage_close(&stage);
}

static void commands_get_their_arguments(void) {
    struct stage stage;
    stage_open(&stage);
    struct bytes words[] = {bytes_of_text("k"), bytes_of_text("v")};
    stage.request =
        (struct script_request){.keys = words, .key_count = 1, .args = words + 1, .arg_count = 1};
    stage_run(&stage, "redis.call('a', KEYS[1], ARGV[1], -12, 0.1) redis.setresp(3) redis.call(1)");
    CU_ASSERT_STRING_EQUAL(stage.commands.data, "a k v -12 0.10000000000000001;1;3");
    stage_run(&stage, "#!lua flags=allow-oom,no-writes\nredis.call('a')");
    CU_ASSERT_STRING_EQUAL(stage.commands.data, "a;r");
    stage.request.read_only = true;
    CU_ASSERT(stage_gives(&stage, "#!lua\nreturn 1", "-ERR Can not execute a script with write"));
    CU_ASSERT(stage_gives(&stage, "#!lua flags=x\n", "-ERR Unexpected flag in script shebang: x"));
    stage_close(&stage);
}

static void errors_say_where(void) {
    struct stage stage;
    stage_open(&stage);
    stage.reply = "-WRONGTYPE no\r\n";
    CU_ASSERT(stage_gives(&stage, "\nredis.call('x')", "-WRONGTYPE no script: "));
    CU_ASSERT(strstr((char *)stage.out.data, ", on @user_script:2.\r\n") != NULL);
    CU_ASSERT_EQUAL(stage.outcome, SCRIPT_FAILED);
    CU_ASSERT(stage_gives(&stage, "error({})", "-ERR unknown error script: "));
    CU_ASSERT(stage_gives(&stage, "return (", "-ERR Error compiling script (new function): user"));
    CU_ASSERT_EQUAL(script_cache_usage(stage.node.cache).scripts, 2);
    stage_close(&stage);
}

static void a_compiled_script_is_unknown_after_a_flush(void) {
    struct stage stage;
    stage_open(&stage);
    stage.request.load_only = true;
    CU_ASSERT(stage_gives(&stage, "return 1", "$40\r\ne0e1f9fabfc9d4800c877a703b823ac0578ff8db"));
    stage.request.load_only = false;
    CU_ASSERT(stage_gives(&stage, NULL, ":1\r\n"));
    script_cache_flush(stage.node.cache);
    CU_ASSERT_STRING_EQUAL(stage_run(&stage, NULL), "");
    CU_ASSERT_EQUAL(stage.outcome, SCRIPT_UNKNOWN);
    script_cache_add(stage.node.cache, &stage.request.digest, bytes_of_text("return 1"), 1, NULL);
    CU_ASSERT(stage_gives(&stage, NULL, ":1\r\n"));
    stage_close(&stage);
}

static void stop_cannot_be_caught(void) {
    static const char *const scripts[] = {
        "pcall(redis.call, 'a') redis.call('b')",
        "redis.pcall('a') redis.call('b')",
        "xpcall(function() redis.call('a') end, function() redis.call('b') end) redis.call('b')",
        "load(function() redis.call('a') end) redis.call('b')",
    };
    struct stage stage;
    stage_open(&stage);
    stage.reply = NULL;
    for (size_t i = 0; i < COUNT_OF(scripts); i++) {
        CU_ASSERT_STRING_EQUAL(stage_run(&stage, scripts[i]), "");
        CU_ASSERT_EQUAL(stage.outcome, SCRIPT_STOPPED);
        CU_ASSERT_STRING_EQUAL(stage.commands.data, "a;");
    }
    CU_ASSERT(stage_gives(&stage, "return 1", ":1\r\n"));
    stage_close(&stage);
}

// Runs the script in progress again from inside its command, until the node's memory runs out.
static void run_nested(struct stage *stage) {
    struct buf out = {0};
    struct script_request request = {.digest = stage->request.digest};
    if (script_run(stage->engine, &request, &stage->host, &out) == SCRIPT_FAILED) {
        CU_ASSERT(bytes_start_with(buf_bytes(&out), "-ERR Scripts on this node exceeded"));
        buf_reset(&out, 0);
        struct bytes modest = bytes_of_text("return #('x'):rep(1e5)");
        request = (struct script_request){.digest = digest_of(modest), .body = &modest};
        CU_ASSERT_EQUAL(script_run(stage->engine, &request, &stage->host, &out), SCRIPT_ANSWERED);
    }
    buf_free(&out);
}

static void scripts_in_progress_share_the_nodes_memory(void) {
    struct stage stage;
    stage_open(&stage);
    stage.during_call = run_nested;
    stage.request = (struct script_request){.args = &(struct bytes){0}, .arg_count = 1};
    CU_ASSERT(
        stage_gives(&stage,
                    "local t = {} for i = 1, 40 do t[i] = ('x'):rep(1e6 + i) end redis.call('a') "
                    "return #ARGV",
                    ":1\r\n"));
    size_t in_progress = stage.commands.size / strlen("a;");
    CU_ASSERT(in_progress >= 4 && in_progress <= 6);
    CU_ASSERT_EQUAL(stage.node.memory_bytes, 0);
    stage_close(&stage);
}

static void only_large_scripts_rest_after_a_stall(void) {
    struct stage stage;
    stage_open(&stage);
    stage.node.rest_until_ns = INT64_MAX;
    stage.stop_at_turn = 10000;
    CU_ASSERT(stage_gives(&stage, "return #('x'):rep(1e6)", ":1000000\r\n"));
    stage_run(&stage, "return #('x'):rep(5e6)");
    CU_ASSERT_EQUAL(stage.outcome, SCRIPT_STOPPED);
    CU_ASSERT_EQUAL(stage.after_stop, 0);
    stage_close(&stage);
}

UNIT_MAIN("script engine", UNIT(results_become_resp), UNIT(replies_survive_the_way_through_lua),
          UNIT(commands_get_their_arguments), UNIT(errors_say_where),
          UNIT(a_compiled_script_is_unknown_after_a_flush), UNIT(stop_cannot_be_caught),
          UNIT(only_large_scripts_rest_after_a_stall),
          UNIT(scripts_in_progress_share_the_nodes_memory))
