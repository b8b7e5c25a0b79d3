// Read-only tables, as proxies. The registry maps each proxy to its real table.
#include "server/script/readonly.h"

#include <lauxlib.h>
#include <stdbool.h>

#define REFUSAL "Attempt to modify a readonly table"
#define SHOWN_METATABLE "readonly metatable"

static int refuse_write(lua_State *lua) {
    return luaL_error(lua, REFUSAL);
}

void readonly_open(lua_State *lua) {
    // What getmetatable gives for any proxy is an empty proxy, and so for that one too.
    lua_newtable(lua);
    readonly_wrap(lua);
    lua_getmetatable(lua, -1);
    lua_pushvalue(lua, -2);
    lua_setfield(lua, -2, "__metatable");
    lua_pop(lua, 1);
    lua_setfield(lua, LUA_REGISTRYINDEX, SHOWN_METATABLE);
}

void readonly_wrap(lua_State *lua) {
    int real = lua_gettop(lua);
    lua_newtable(lua);
    lua_createtable(lua, 0, 3);
    lua_pushvalue(lua, real);
    lua_setfield(lua, -2, "__index");
    lua_pushcfunction(lua, refuse_write);
    lua_setfield(lua, -2, "__newindex");
    lua_getfield(lua, LUA_REGISTRYINDEX, SHOWN_METATABLE);
    lua_setfield(lua, -2, "__metatable");
    lua_setmetatable(lua, -2);

    lua_pushvalue(lua, -1);
    lua_pushvalue(lua, real);
    lua_rawset(lua, LUA_REGISTRYINDEX);
    lua_replace(lua, real);
}

// Pushes the real table if the value is a proxy, and otherwise nothing.
static bool push_real(lua_State *lua, int index) {
    if (!lua_istable(lua, index) || !lua_getmetatable(lua, index)) {
        return false;
    }
    lua_pop(lua, 1);
    lua_pushvalue(lua, index);
    lua_rawget(lua, LUA_REGISTRYINDEX);
    if (lua_isnil(lua, -1)) {
        lua_pop(lua, 1);
        return false;
    }
    return true;
}

void readonly_refuse(lua_State *lua, int index) {
    if (push_real(lua, index)) {
        lua_pushliteral(lua, REFUSAL);
        lua_error(lua);
    }
}

void readonly_unwrap(lua_State *lua, int index) {
    if (push_real(lua, index)) {
        lua_replace(lua, index);
    }
}
