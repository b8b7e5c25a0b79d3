// The table library, with every loop metered. A table of 30 entries can have a length of 2^29.
#include "server/script/library.h"
#include "server/script/readonly.h"

#include <lualib.h>

// Checks that the first argument is a table, and returns its length.
static int64_t check_list(lua_State *lua) {
    luaL_checktype(lua, 1, LUA_TTABLE);
    return (int)lua_objlen(lua, 1);
}

static void move_element(lua_State *lua, int64_t from, int64_t to) {
    sandbox_spend(sandbox_of(lua), 2);
    lua_rawgeti(lua, 1, (int)from);
    lua_rawseti(lua, 1, (int)to);
}

static int table_insert(lua_State *lua) {
    int64_t end = check_list(lua) + 1;
    readonly_refuse(lua, 1);
    int count = lua_gettop(lua);
    if (count != 2 && count != 3) {
        return luaL_error(lua, "wrong number of arguments to 'insert'");
    }
    int64_t place = count == 3 ? luaL_checkint(lua, 2) : end;
    for (int64_t i = end; i > place; i--) {
        move_element(lua, i - 1, i);
    }
    lua_rawseti(lua, 1, (int)place);
    return 0;
}

static int table_remove(lua_State *lua) {
    int64_t last = check_list(lua);
    int64_t place = luaL_optint(lua, 2, (int)last);
    if (place < 1 || place > last) {
        return 0;
    }
    lua_rawgeti(lua, 1, (int)place);
    for (int64_t i = place; i < last; i++) {
        move_element(lua, i + 1, i);
    }
    lua_pushnil(lua);
    lua_rawseti(lua, 1, (int)last);
    return 1;
}

static int table_concat(lua_State *lua) {
    struct bytes separator =
        lua_isnoneornil(lua, 2) ? bytes_of("", 0) : library_check_bytes(lua, 2);
    int64_t length = check_list(lua);
    int64_t first = luaL_optint(lua, 3, 1);
    int64_t last = luaL_optint(lua, 4, (int)length);
    luaL_Buffer joined;
    luaL_buffinit(lua, &joined);
    for (int64_t i = first; i <= last; i++) {
        lua_rawgeti(lua, 1, (int)i);
        if (!lua_isstring(lua, -1)) {
            return luaL_error(lua, "invalid value (%s) at index %d in table for 'concat'",
                              luaL_typename(lua, -1), (int)i);
        }
        sandbox_spend_bytes(sandbox_of(lua), 64 + lua_objlen(lua, -1));
        luaL_addvalue(&joined);
        if (i < last) {
            library_add_bytes(&joined, separator);
        }
    }
    luaL_pushresult(&joined);
    return 1;
}

// Compares by its upvalue, or by < if that is nil.
static int compare_metered(lua_State *lua) {
    sandbox_step(sandbox_of(lua));
    if (lua_isnil(lua, lua_upvalueindex(1))) {
        lua_pushboolean(lua, lua_lessthan(lua, 1, 2));
    } else {
        lua_pushvalue(lua, lua_upvalueindex(1));
        lua_insert(lua, 1);
        lua_call(lua, 2, 1);
    }
    return 1;
}

// The hook meters a comparison that is written in Lua, but no other.
static int table_sort(lua_State *lua) {
    readonly_refuse(lua, 1);
    if (lua_istable(lua, 1) && (lua_isnoneornil(lua, 2) || lua_iscfunction(lua, 2))) {
        lua_settop(lua, 2);
        lua_pushcclosure(lua, compare_metered, 1);
    }
    return library_run_stock(lua);
}

static int table_maxn(lua_State *lua) {
    luaL_checktype(lua, 1, LUA_TTABLE);
    double most = 0;
    for (lua_pushnil(lua); lua_next(lua, 1); lua_pop(lua, 1)) {
        sandbox_spend(sandbox_of(lua), 2);
        if (lua_type(lua, -2) == LUA_TNUMBER && lua_tonumber(lua, -2) > most) {
            most = lua_tonumber(lua, -2);
        }
    }
    lua_pushnumber(lua, most);
    return 1;
}

// Calls the second argument with the key and value on top of the stack. Pops the value, unless
// there is a result, which it then leaves on top.
static bool visit(lua_State *lua) {
    sandbox_step(sandbox_of(lua));
    lua_pushvalue(lua, 2);
    lua_pushvalue(lua, -3);
    lua_pushvalue(lua, -3);
    lua_call(lua, 2, 1);
    if (!lua_isnil(lua, -1)) {
        return true;
    }
    lua_pop(lua, 2);
    return false;
}

static int table_foreach(lua_State *lua) {
    luaL_checktype(lua, 1, LUA_TTABLE);
    luaL_checktype(lua, 2, LUA_TFUNCTION);
    readonly_unwrap(lua, 1);
    for (lua_pushnil(lua); lua_next(lua, 1);) {
        if (visit(lua)) {
            return 1;
        }
    }
    return 0;
}

static int table_foreachi(lua_State *lua) {
    int64_t length = check_list(lua);
    luaL_checktype(lua, 2, LUA_TFUNCTION);
    for (int64_t i = 1; i <= length; i++) {
        lua_pushinteger(lua, i);
        lua_rawgeti(lua, 1, (int)i);
        if (visit(lua)) {
            return 1;
        }
        lua_pop(lua, 1);
    }
    return 0;
}

void library_open_table(lua_State *lua) {
    static const luaL_Reg functions[] = {
        {"insert", table_insert},     {"remove", table_remove},
        {"concat", table_concat},     {"sort", table_sort},
        {"maxn", table_maxn},         {"foreach", table_foreach},
        {"foreachi", table_foreachi}, {NULL, NULL},
    };
    library_open_stock(lua, luaopen_table);
    library_replace(lua, functions);
}
