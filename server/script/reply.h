// Turns a command's reply into a Lua value, as Redis does. It runs inside Lua, and may raise.
#pragma once

#include "server/script/library.h"

// Pushes the value of one whole reply, in RESP2 or RESP3.
void reply_push(struct sandbox *box, struct bytes reply);

// Pushes {err = text}. The text opens with a code, such as ERR, which is added to a single word.
void reply_push_error(lua_State *lua, struct bytes text);

// Replaces the value on top of the stack with a table that has it as its only field.
void reply_wrap(lua_State *lua, const char *field);
