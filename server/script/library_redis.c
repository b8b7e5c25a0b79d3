// The `redis` library, through which a script runs commands.
#include "common/log.h"
#include "common/util.h"
#include "server/script/limits.h"
#include "server/script/reply.h"
#include "server/script/result.h"

#include <math.h>
#include <stdio.h>

enum {
    NUMBER_BYTES = 32, // for any double
    REPL_ALL = 3,
};

// Pushes {err = "ERR ..."}, and returns the number of results that makes.
static int push_error(lua_State *lua, const char *text) {
    lua_pushfstring(lua, "ERR %s", text);
    reply_wrap(lua, "err");
    return 1;
}

static int raise_error(lua_State *lua, const char *text) {
    push_error(lua, text);
    return lua_error(lua);
}

// With all its digits, where Lua would give 14.
static struct bytes spell_number(uint8_t room[NUMBER_BYTES], double number) {
    if (fabs(number) < 1e15 && number == (double)(int64_t)number && (number || !signbit(number))) {
        return result_spell_integer(room, (int64_t)number);
    }
    return bytes_of(room, (size_t)snprintf((char *)room, NUMBER_BYTES, "%.17g", number));
}

// Makes a command of the arguments on the stack. Returns what is wrong with them, or NULL.
static const char *read_command(struct sandbox *box, struct script_command *command) {
    size_t count = (size_t)lua_gettop(box->lua);
    if (count == 0) {
        return "Please specify at least one argument for this redis lib call";
    }
    void *room = buf_reserve(&box->call_room, count * (sizeof(struct bytes) + NUMBER_BYTES));
    if (!room) {
        box->tainted = true;
        sandbox_end(box, SANDBOX_NODE_MEMORY);
    }
    struct bytes *args = room;
    uint8_t *numbers = (uint8_t *)(args + count);
    size_t total_bytes = 0;
    for (size_t i = 0; i < count; i++) {
        int index = (int)i + 1;
        args[i] = lua_type(box->lua, index) == LUA_TNUMBER
                      ? spell_number(numbers + i * NUMBER_BYTES, lua_tonumber(box->lua, index))
                      : library_to_bytes(box->lua, index);
        if (!args[i].data) {
            return "Lua redis lib command arguments must be strings or integers";
        }
        total_bytes += args[i].size;
    }
    if (total_bytes > SCRIPT_MESSAGE_BYTES) {
        return "The arguments of a script's command exceed the limit of 64 MiB";
    }
    sandbox_spend_bytes(box, total_bytes + 32 * count);
    *command = (struct script_command){args, count, box->run.resp3, box->run.read_only};
    return NULL;
}

// Pushes the reply, and returns whether it is no error.
static bool run_command(lua_State *lua) {
    struct sandbox *box = sandbox_of(lua);
    struct script_command command;
    const char *problem = read_command(box, &command);
    if (problem) {
        lua_settop(lua, 0);
        push_error(lua, problem);
        return false;
    }
    struct bytes reply = sandbox_call_host(box, &command);
    lua_settop(lua, 0);
    reply_push(box, reply);
    return !bytes_start_with(reply, "-");
}

static int redis_call(lua_State *lua) {
    return run_command(lua) ? 1 : lua_error(lua);
}

static int redis_pcall(lua_State *lua) {
    run_command(lua);
    return 1;
}

// There are no users with fewer rights than others.
static int redis_acl_check_cmd(lua_State *lua) {
    struct sandbox *box = sandbox_of(lua);
    struct script_command command;
    const char *problem = read_command(box, &command);
    if (problem) {
        return raise_error(lua, problem);
    }
    if (!box->run.host->knows(box->run.host, command.args, command.count)) {
        return raise_error(lua, "Invalid command passed to redis.acl_check_cmd()");
    }
    lua_pushboolean(lua, true);
    return 1;
}

static bool has_one_string(lua_State *lua) {
    return lua_gettop(lua) == 1 && lua_type(lua, 1) == LUA_TSTRING;
}

static int redis_error_reply(lua_State *lua) {
    if (!has_one_string(lua)) {
        return push_error(lua, "wrong number or type of arguments");
    }
    const char *text = lua_tostring(lua, 1);
    reply_push_error(lua, bytes_of_text(text + (*text == '-')));
    return 1;
}

static int redis_status_reply(lua_State *lua) {
    if (!has_one_string(lua)) {
        return push_error(lua, "wrong number or type of arguments");
    }
    reply_wrap(lua, "ok");
    return 1;
}

static void pause_hashing(void *box) {
    sandbox_poll(box);
}

static int redis_sha1hex(lua_State *lua) {
    if (lua_gettop(lua) != 1) {
        return raise_error(lua, "wrong number of arguments");
    }
    struct digest digest =
        digest_in_pieces(library_to_bytes(lua, 1), pause_hashing, sandbox_of(lua));
    char text[DIGEST_TEXT_BYTES + 1];
    lua_pushstring(lua, digest_format(text, &digest));
    return 1;
}

static int redis_log(lua_State *lua) {
    static const enum log_level levels[] = {LOG_LEVEL_DEBUG, LOG_LEVEL_DEBUG, LOG_LEVEL_INFO,
                                            LOG_LEVEL_WARN};
    int count = lua_gettop(lua);
    if (count < 2) {
        return raise_error(lua, "redis.log() requires two arguments or more.");
    }
    if (!lua_isnumber(lua, 1)) {
        return raise_error(lua, "First argument must be a number (log level).");
    }
    uint64_t level = (uint64_t)library_to_integer(lua_tonumber(lua, 1));
    if (level >= COUNT_OF(levels)) {
        return raise_error(lua, "Invalid debug level.");
    }
    struct sandbox_run *run = &sandbox_of(lua)->run;
    if (run->log_lines == SCRIPT_LOG_LINES) {
        return 0;
    }
    run->log_lines++;
    char line[LOG_MESSAGE_BYTES] = "";
    for (size_t i = 2, size = 0; i <= (size_t)count && size + 2 < sizeof line; i++) {
        const char *word = lua_tostring(lua, (int)i);
        if (word) {
            int room = (int)(sizeof line - size - 2);
            size += (size_t)snprintf(line + size, sizeof line - size, " %.*s", room, word);
        }
    }
    log_write(levels[level], "script:%s", line);
    return 0;
}

static int redis_setresp(lua_State *lua) {
    if (lua_gettop(lua) != 1) {
        return raise_error(lua, "redis.setresp() requires one argument.");
    }
    int64_t version = library_to_integer(lua_tonumber(lua, 1));
    if (version != 2 && version != 3) {
        return raise_error(lua, "RESP version must be 2 or 3.");
    }
    sandbox_of(lua)->run.resp3 = version == 3;
    return 0;
}

// It only checks its argument. A write that the copies did not get would leave them stale.
static int redis_set_repl(lua_State *lua) {
    if (lua_gettop(lua) != 1) {
        return raise_error(lua, "redis.set_repl() requires two arguments.");
    }
    if ((uint64_t)library_to_integer(lua_tonumber(lua, 1)) > REPL_ALL) {
        return raise_error(
            lua, "Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.");
    }
    return 0;
}

static int redis_replicate_commands(lua_State *lua) {
    lua_pushboolean(lua, true);
    return 1;
}

// These two answer as Redis does when its debugger is off.
static int redis_breakpoint(lua_State *lua) {
    lua_pushboolean(lua, false);
    return 1;
}

static int redis_debug(lua_State *lua) {
    (void)lua;
    return 0;
}

// A byte for each part: 7.2.0 is 0x070200.
static lua_Integer version_number(const char *version) {
    lua_Integer number = 0;
    for (char *end; *version; version = end + (*end != '\0')) {
        number = number << 8 | strtol(version, &end, 10);
    }
    return number;
}

void library_open_redis(lua_State *lua, const char *version) {
    static const luaL_Reg functions[] = {
        {"call", redis_call},
        {"pcall", redis_pcall},
        {"acl_check_cmd", redis_acl_check_cmd},
        {"error_reply", redis_error_reply},
        {"status_reply", redis_status_reply},
        {"sha1hex", redis_sha1hex},
        {"log", redis_log},
        {"setresp", redis_setresp},
        {"set_repl", redis_set_repl},
        {"replicate_commands", redis_replicate_commands},
        {"breakpoint", redis_breakpoint},
        {"debug", redis_debug},
        {NULL, NULL},
    };
    static const struct {
        const char *name;
        int value;
    } constants[] = {
        {"LOG_DEBUG", 0},   {"LOG_VERBOSE", 1},  {"LOG_NOTICE", 2},
        {"LOG_WARNING", 3}, {"REPL_NONE", 0},    {"REPL_AOF", 1},
        {"REPL_SLAVE", 2},  {"REPL_REPLICA", 2}, {"REPL_ALL", REPL_ALL},
    };
    lua_newtable(lua);
    luaL_register(lua, NULL, functions);
    for (size_t i = 0; i < COUNT_OF(constants); i++) {
        lua_pushinteger(lua, constants[i].value);
        lua_setfield(lua, -2, constants[i].name);
    }
    lua_pushstring(lua, version);
    lua_setfield(lua, -2, "REDIS_VERSION");
    lua_pushinteger(lua, version_number(version));
    lua_setfield(lua, -2, "REDIS_VERSION_NUM");
}
