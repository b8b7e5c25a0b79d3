// Turns a script's result into RESP, as Redis does.
#pragma once

#include "server/script/library.h"

enum {
    RESULT_INTEGER_BYTES = 20
};

// Pops a value and appends it. It runs inside Lua, and may raise after appending a part.
void result_put(struct sandbox *box, bool resp3, struct buf *out);

// Appends text up to its first NUL, with spaces for the ends of lines.
void result_put_plain(struct buf *out, struct bytes text);

// Spells a number at the end of `room`, and returns that part.
struct bytes result_spell_integer(uint8_t room[RESULT_INTEGER_BYTES], int64_t number);
