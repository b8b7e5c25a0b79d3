// Puts the libraries together, and has what their guards share.
#include "server/script/library.h"

#include "common/util.h"
#include "server/script/readonly.h"

#include <lualib.h>

enum {
    SHORT_NUMBER_BYTES = 32
};

void library_open_stock(lua_State *lua, lua_CFunction open) {
    lua_pushcfunction(lua, open);
    lua_call(lua, 0, 1);
}

void library_replace(lua_State *lua, const luaL_Reg *functions) {
    for (; functions->name; functions++) {
        if (functions->func) {
            lua_getfield(lua, -1, functions->name);
            lua_pushcclosure(lua, functions->func, 1);
        } else {
            lua_pushnil(lua);
        }
        lua_setfield(lua, -2, functions->name);
    }
}

void library_settle_number(lua_State *lua, int index) {
    if (lua_type(lua, index) == LUA_TSTRING && lua_objlen(lua, index) > SHORT_NUMBER_BYTES) {
        sandbox_spend_bytes(sandbox_of(lua), lua_objlen(lua, index));
        lua_pushnumber(lua, luaL_checknumber(lua, index));
        lua_replace(lua, index);
    }
}

int library_run_on_numbers(lua_State *lua) {
    for (int i = 1, count = lua_gettop(lua); i <= count; i++) {
        library_settle_number(lua, i);
    }
    return library_run_stock(lua);
}

void library_add_bytes(luaL_Buffer *buffer, struct bytes bytes) {
    struct sandbox *box = sandbox_of(buffer->L);
    while (bytes.size) {
        size_t room = (size_t)(buffer->buffer + LUAL_BUFFERSIZE - buffer->p);
        if (room == 0) {
            luaL_prepbuffer(buffer);
            room = LUAL_BUFFERSIZE;
        }
        size_t size = MIN_OF(room, bytes.size);
        memcpy(buffer->p, bytes.data, size);
        luaL_addsize(buffer, size);
        bytes = bytes_after(bytes, size);
        sandbox_spend_bytes(box, size);
    }
}

static int refuse_unknown_global(lua_State *lua) {
    if (!lua_isstring(lua, 2)) {
        return luaL_error(lua, "A global variable's name must be a string or number");
    }
    return luaL_error(lua, "Script attempted to access nonexistent global variable '%s'",
                      lua_tostring(lua, 2));
}

static void publish(lua_State *lua, const char *name) {
    readonly_wrap(lua);
    lua_setglobal(lua, name);
}

// Strings share a metatable, which leads to the real string library.
static void hide_string_metatable(lua_State *lua) {
    lua_pushliteral(lua, "");
    lua_getmetatable(lua, -1);
    lua_newtable(lua);
    lua_getglobal(lua, "string");
    lua_setfield(lua, -2, "__index");
    readonly_wrap(lua);
    lua_setfield(lua, -2, "__metatable");
    lua_pop(lua, 2);
}

void library_open_all(lua_State *lua, const char *redis_version) {
    readonly_open(lua);
    library_open_stock(lua, luaopen_base);
    library_guard_base(lua);
    library_open_string(lua);
    publish(lua, "string");
    hide_string_metatable(lua);
    library_open_table(lua);
    publish(lua, "table");
    library_open_math(lua);
    publish(lua, "math");
    library_open_bit(lua);
    publish(lua, "bit");
    library_open_cjson(lua);
    publish(lua, "cjson");
    library_open_redis(lua, redis_version);
    publish(lua, "redis");

    lua_pushvalue(lua, -1);
    readonly_wrap(lua);
    lua_pushvalue(lua, -1);
    lua_setglobal(lua, "_G");
    lua_replace(lua, LUA_GLOBALSINDEX);

    lua_createtable(lua, 0, 1);
    lua_pushcfunction(lua, refuse_unknown_global);
    lua_setfield(lua, -2, "__index");
    lua_setmetatable(lua, -2);
}
