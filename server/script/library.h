// The libraries that scripts see: Lua's own, with whatever is unsafe removed, guarded or replaced.
// All of this runs inside Lua, on the sandbox's thread, and may raise an error.
#pragma once

#include "server/script/sandbox.h"

// Sets up a new state. Pushes the real table of globals, of which scripts see a read-only proxy.
void library_open_all(lua_State *lua, const char *redis_version);

// Changes the base library, which is on top of the stack.
void library_guard_base(lua_State *lua);

// Adds find, match, gmatch and gsub to the string library, which is on top of the stack.
void library_add_patterns(lua_State *lua);

// Each of these pushes a library.
void library_open_string(lua_State *lua);
void library_open_table(lua_State *lua);
void library_open_math(lua_State *lua);
void library_open_bit(lua_State *lua);
void library_open_cjson(lua_State *lua);
void library_open_redis(lua_State *lua, const char *version);

// Pushes the library that a luaopen function makes.
void library_open_stock(lua_State *lua, lua_CFunction open);

// Replaces functions of the library on top of the stack. A NULL function removes one.
// Each new one has the old one as its first upvalue. The list ends with a NULL name.
void library_replace(lua_State *lua, const luaL_Reg *functions);

// Runs the function that the current one replaced, in the same frame, so its errors read the same.
// It must be one that has no upvalues.
static inline int library_run_stock(lua_State *lua) {
    return lua_tocfunction(lua, lua_upvalueindex(1))(lua);
}

// Turns an argument into a number now, if it is a long numeric string and that would be slow.
void library_settle_number(lua_State *lua, int index);

// The guard for a stock function that takes any number of numbers.
int library_run_on_numbers(lua_State *lua);

// Whether an error, on top of the stack, is Lua's for too deep a recursion.
bool library_is_overflow(lua_State *lua);

// The string at `index`, or an error about that argument. It lasts while it is on the stack.
static inline struct bytes library_check_bytes(lua_State *lua, int index) {
    size_t size;
    const char *data = luaL_checklstring(lua, index, &size);
    return bytes_of(data, size);
}

// The same with no error: `data` is NULL for what is neither a string nor a number.
static inline struct bytes library_to_bytes(lua_State *lua, int index) {
    size_t size;
    const char *data = lua_tolstring(lua, index, &size);
    return bytes_of(data, size);
}

static inline void library_push_bytes(lua_State *lua, struct bytes bytes) {
    lua_pushlstring(lua, bytes.size ? (const char *)bytes.data : "", bytes.size);
}

// As luaL_addlstring, but metered, and faster for long strings.
void library_add_bytes(luaL_Buffer *buffer, struct bytes bytes);

// Truncates as x86-64 does, also where C leaves it undefined.
static inline int64_t library_to_integer(double number) {
    return number > -0x1p63 && number < 0x1p63 ? (int64_t)number : INT64_MIN;
}
