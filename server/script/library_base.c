// Guards Lua's base library: errors, loading code, raw access to tables, and the collector.
#include "server/script/library.h"
#include "server/script/limits.h"
#include "server/script/readonly.h"

bool library_is_overflow(lua_State *lua) {
    static const char ending[] = "stack overflow";
    if (lua_type(lua, -1) != LUA_TSTRING) {
        return false;
    }
    struct bytes text = library_to_bytes(lua, -1);
    return text.size >= strlen(ending) &&
           bytes_start_with(bytes_after(text, text.size - strlen(ending)), ending);
}

// Raises the error on top of the stack again, if it is one that a script may not catch.
static void pass_on_limits(lua_State *lua, int status) {
    struct sandbox *box = sandbox_of(lua);
    sandbox_check(box);
    if (status == LUA_ERRMEM) {
        sandbox_end(box, SANDBOX_MEMORY);
    }
    if (status == LUA_ERRERR || (status && library_is_overflow(lua))) {
        sandbox_end(box, SANDBOX_RECURSION);
    }
}

// As in Redis, an error that is a table with an `err` is caught as that text.
static int base_pcall(lua_State *lua) {
    luaL_checkany(lua, 1);
    int status = lua_pcall(lua, lua_gettop(lua) - 1, LUA_MULTRET, 0);
    pass_on_limits(lua, status);
    luaL_checkstack(lua, 2, "too many results");
    if (status && lua_istable(lua, -1)) {
        lua_getfield(lua, -1, "err");
        lua_remove(lua, lua_isstring(lua, -1) ? -2 : -1);
    }
    lua_pushboolean(lua, status == 0);
    lua_insert(lua, 1);
    return lua_gettop(lua);
}

// Hooks are off while an error that came from one is handled, so the script's handler must not run.
static int handle_unless_ended(lua_State *lua) {
    struct sandbox *box = sandbox_of(lua);
    if (!box->run.end && library_is_overflow(lua)) {
        box->run.end = SANDBOX_RECURSION;
    }
    if (!box->run.end && lua_isfunction(lua, lua_upvalueindex(1))) {
        lua_pushvalue(lua, lua_upvalueindex(1));
        lua_insert(lua, 1);
        lua_call(lua, 1, 1);
    }
    return 1;
}

static int base_xpcall(lua_State *lua) {
    luaL_checkany(lua, 2);
    lua_settop(lua, 2);
    lua_pushcclosure(lua, handle_unless_ended, 1);
    lua_insert(lua, 1);
    int status = lua_pcall(lua, 0, LUA_MULTRET, 1);
    pass_on_limits(lua, status);
    luaL_checkstack(lua, 1, "too many results");
    lua_pushboolean(lua, status == 0);
    lua_replace(lua, 1);
    return lua_gettop(lua);
}

// Turns the message on top of the stack into the results of a load that failed.
static int load_failure(lua_State *lua) {
    lua_pushnil(lua);
    lua_insert(lua, -2);
    return 2;
}

static int load_source(lua_State *lua, struct bytes source, const char *name) {
    return sandbox_compile(sandbox_of(lua), source, name) ? load_failure(lua) : 1;
}

static int base_loadstring(lua_State *lua) {
    struct bytes source = library_check_bytes(lua, 1);
    return load_source(lua, source, luaL_optstring(lua, 2, (const char *)source.data));
}

// It gathers the whole source first, so that none of the script's code runs inside the compiler.
static int base_load(lua_State *lua) {
    const char *name = luaL_optstring(lua, 2, "=(load)");
    luaL_checktype(lua, 1, LUA_TFUNCTION);
    luaL_Buffer source;
    luaL_buffinit(lua, &source);
    for (size_t size = 0; size <= SCRIPT_BODY_BYTES;) {
        sandbox_step(sandbox_of(lua));
        lua_pushvalue(lua, 1);
        int status = lua_pcall(lua, 0, 1, 0);
        pass_on_limits(lua, status);
        if (status) {
            return load_failure(lua);
        }
        if (!lua_isnil(lua, -1) && !lua_isstring(lua, -1)) {
            lua_pushliteral(lua, "reader function must return a string");
            return load_failure(lua);
        }
        size_t piece_bytes = library_to_bytes(lua, -1).size;
        if (piece_bytes == 0) {
            lua_pop(lua, 1);
            break;
        }
        size += piece_bytes;
        luaL_addvalue(&source);
    }
    luaL_pushresult(&source);
    return load_source(lua, library_to_bytes(lua, -1), name);
}

static int write_raw(lua_State *lua) {
    readonly_refuse(lua, 1);
    return library_run_stock(lua);
}

static int read_raw(lua_State *lua) {
    readonly_unwrap(lua, 1);
    return library_run_stock(lua);
}

static int base_pairs(lua_State *lua) {
    luaL_checktype(lua, 1, LUA_TTABLE);
    lua_pushvalue(lua, lua_upvalueindex(1));
    lua_pushvalue(lua, 1);
    lua_pushnil(lua);
    return 3;
}

// It can change the environment of a cached script, or of the whole state.
static int base_setfenv(lua_State *lua) {
    sandbox_of(lua)->tainted = true;
    return library_run_stock(lua);
}

// The collector's settings are accepted, and have no effect.
static int base_collectgarbage(lua_State *lua) {
    static const char *const options[] = {"collect", "step",     "count",      "stop",
                                          "restart", "setpause", "setstepmul", NULL};
    enum {
        COLLECT,
        STEP,
        COUNT,
        STOP,
        RESTART,
    };
    int option = luaL_checkoption(lua, 1, "collect", options);
    if (option == COUNT) {
        return library_run_stock(lua);
    }
    if (option == COLLECT) {
        sandbox_collect(sandbox_of(lua));
    }
    if (option == STEP) {
        sandbox_spend(sandbox_of(lua), SANDBOX_FUEL);
        lua_pushboolean(lua, lua_gc(lua, LUA_GCSTEP, 8));
    } else {
        lua_pushinteger(lua, option > RESTART ? LUAI_GCPAUSE : 0);
    }
    return 1;
}

// The stock one overflows when it counts a huge range.
static int base_unpack(lua_State *lua) {
    luaL_checktype(lua, 1, LUA_TTABLE);
    int64_t first = luaL_optint(lua, 2, 1);
    int64_t last = lua_isnoneornil(lua, 3) ? (int)lua_objlen(lua, 1) : luaL_checkint(lua, 3);
    int64_t count = last - first + 1;
    if (count <= 0) {
        return 0;
    }
    if (count > LUAI_MAXCSTACK || !lua_checkstack(lua, (int)count)) {
        return luaL_error(lua, "too many results to unpack");
    }
    for (int64_t i = first; i <= last; i++) {
        sandbox_spend(sandbox_of(lua), 1);
        lua_rawgeti(lua, 1, (int)i);
    }
    return (int)count;
}

void library_guard_base(lua_State *lua) {
    static const luaL_Reg functions[] = {
        {"dofile", NULL},
        {"loadfile", NULL},
        {"print", NULL},
        {"newproxy", NULL},  // its finalizers would run unmetered, and in later scripts
        {"coroutine", NULL}, // each would need a hook and limits of its own
        {"pcall", base_pcall},
        {"xpcall", base_xpcall},
        {"loadstring", base_loadstring},
        {"load", base_load},
        {"rawset", write_raw},
        {"setmetatable", write_raw},
        {"rawget", read_raw},
        {"next", read_raw},
        {"setfenv", base_setfenv},
        {"collectgarbage", base_collectgarbage},
        {"unpack", base_unpack},
        {NULL, NULL},
    };
    library_replace(lua, functions);
    lua_getfield(lua, -1, "next");
    lua_pushcclosure(lua, base_pairs, 1);
    lua_setfield(lua, -2, "pairs");
}
