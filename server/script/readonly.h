// Read-only tables, which stock Lua lacks. Scripts see an empty proxy, whose metatable reads from
// the real table and refuses writes. Library functions that bypass metatables ask here first.
#pragma once

#include <lua.h>

// Call once for a state, before the rest.
void readonly_open(lua_State *lua);

// Replaces the table on top of the stack with a proxy for it.
void readonly_wrap(lua_State *lua);

// Raises an error if the value at `index`, which is positive, is a proxy.
void readonly_refuse(lua_State *lua, int index);

// If it is a proxy, puts the real table in its place. That must never reach a script.
void readonly_unwrap(lua_State *lua, int index);
