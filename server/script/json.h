// cjson.encode and cjson.decode for values of any size.
//
// A call into cjson cannot be interrupted, and allocates outside Lua. So it is given only what is
// small. Of anything larger, the arrays and objects are walked here, and cjson gets the leaves.
#pragma once

#include "server/script/library.h"

// The upvalues of both functions. cjson looks for its settings in the first.
enum {
    JSON_SETTINGS = 1,
    JSON_STOCK_FUNCTION,
    JSON_STOCK_LIBRARY,
    JSON_UPVALUES = JSON_STOCK_LIBRARY,
};

int json_encode(lua_State *lua);
int json_decode(lua_State *lua);

// The rest are in library_cjson.c, and need those upvalues.

// Replaces the value on top of the stack, which is small, with what the stock function makes of it.
void json_run_stock(lua_State *lua);

// Pushes the `count` values of one of cjson's settings.
void json_push_setting(lua_State *lua, const char *name, int count);

// The lower of a setting for depth and our own limit.
int json_max_depth(lua_State *lua, const char *name);
