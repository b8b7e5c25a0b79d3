// The cjson library, whose settings last for one script.
#include "common/util.h"
#include "server/script/json.h"
#include "server/script/limits.h"

#include <lua-cjson.h>

void json_run_stock(lua_State *lua) {
    struct sandbox *box = sandbox_of(lua);
    lua_pushvalue(lua, lua_upvalueindex(JSON_STOCK_FUNCTION));
    lua_insert(lua, -2);
    box->run.overdraw = true;
    int status = lua_pcall(lua, 1, 1, 0);
    box->run.overdraw = false;
    sandbox_check(box);
    if (status) {
        luaL_error(lua, "%s", lua_tostring(lua, -1)); // adds the script's line
    }
}

void json_push_setting(lua_State *lua, const char *name, int count) {
    lua_getfield(lua, lua_upvalueindex(JSON_STOCK_LIBRARY), name);
    lua_call(lua, 0, count);
}

int json_max_depth(lua_State *lua, const char *name) {
    json_push_setting(lua, name, 1);
    lua_Integer depth = lua_tointeger(lua, -1);
    lua_pop(lua, 1);
    return (int)MIN_OF(depth, SCRIPT_NESTING);
}

static int configure(lua_State *lua) {
    sandbox_of(lua)->tainted |= lua_gettop(lua) > 0;
    return lua_tocfunction(lua, lua_upvalueindex(JSON_STOCK_FUNCTION))(lua);
}

void library_open_cjson(lua_State *lua) {
    static const luaL_Reg functions[] = {
        {"encode", json_encode},
        {"decode", json_decode},
        {"encode_sparse_array", configure},
        {"encode_max_depth", configure},
        {"decode_max_depth", configure},
        {"encode_number_precision", configure},
        {"encode_keep_buffer", configure},
        {"encode_invalid_numbers", configure},
        {"decode_invalid_numbers", configure},
    };
    static const char *const constants[] = {"null", "_NAME", "_VERSION"};
    library_open_stock(lua, luaopen_cjson);
    int stock = lua_gettop(lua);
    lua_newtable(lua);
    for (size_t i = 0; i < COUNT_OF(functions); i++) {
        lua_getfield(lua, stock, functions[i].name);
        lua_getupvalue(lua, -1, JSON_SETTINGS);
        lua_insert(lua, -2);
        lua_pushvalue(lua, stock);
        lua_pushcclosure(lua, functions[i].func, JSON_UPVALUES);
        lua_setfield(lua, -2, functions[i].name);
    }
    for (size_t i = 0; i < COUNT_OF(constants); i++) {
        lua_getfield(lua, stock, constants[i]);
        lua_setfield(lua, -2, constants[i]);
    }
    lua_remove(lua, stock);
}
