// The math and bit libraries, with random numbers that belong to one run of a script.
#include "server/script/library.h"

#include <lua-bitop.h>
#include <lualib.h>
#include <math.h>

// POSIX's lrand48, so that a seed gives the numbers that it gives in Redis.
static double next_fraction(struct sandbox_run *run) {
    run->random = (run->random * 0x5deece66dU + 0xb) & 0xffffffffffffU;
    return (double)((run->random >> 17) % INT32_MAX) / INT32_MAX;
}

static int math_random(lua_State *lua) {
    double fraction = next_fraction(&sandbox_of(lua)->run);
    int count = lua_gettop(lua);
    if (count > 2) {
        return luaL_error(lua, "wrong number of arguments");
    }
    if (count == 0) {
        lua_pushnumber(lua, fraction);
        return 1;
    }
    double low = count == 2 ? luaL_checkint(lua, 1) : 1;
    double high = luaL_checkint(lua, count);
    luaL_argcheck(lua, low <= high, count, "interval is empty");
    lua_pushnumber(lua, low + floor(fraction * (high - low + 1)));
    return 1;
}

static int math_randomseed(lua_State *lua) {
    sandbox_of(lua)->run.random = (uint64_t)(uint32_t)luaL_checkint(lua, 1) << 16 | 0x330e;
    return 0;
}

void library_open_math(lua_State *lua) {
    static const luaL_Reg functions[] = {
        {"random", math_random},
        {"randomseed", math_randomseed},
        {"min", library_run_on_numbers},
        {"max", library_run_on_numbers},
        {NULL, NULL},
    };
    library_open_stock(lua, luaopen_math);
    library_replace(lua, functions);
}

// The stock one negates a width of INT32_MIN, and then writes outside its buffer.
static int bit_tohex(lua_State *lua) {
    if (lua_isnumber(lua, 2)) {
        lua_pushvalue(lua, lua_upvalueindex(2));
        lua_pushvalue(lua, 2);
        lua_call(lua, 1, 1);
        lua_pushnumber(lua, fmax(lua_tonumber(lua, -1), -8));
        lua_replace(lua, 2);
    }
    return library_run_stock(lua);
}

void library_open_bit(lua_State *lua) {
    static const luaL_Reg functions[] = {
        {"band", library_run_on_numbers},
        {"bor", library_run_on_numbers},
        {"bxor", library_run_on_numbers},
        {NULL, NULL},
    };
    library_open_stock(lua, luaopen_bit);
    library_replace(lua, functions);
    lua_getfield(lua, -1, "tohex");
    lua_getfield(lua, -2, "tobit");
    lua_pushcclosure(lua, bit_tohex, 2);
    lua_setfield(lua, -2, "tohex");
}
