// The string library, apart from patterns, with whatever could run long metered or bounded.
#include "common/util.h"
#include "server/script/library.h"
#include "server/script/limits.h"

#include <ctype.h>
#include <lualib.h>

enum {
    PIECE_BYTES = 16 * 1024
};

// Room in which to build a string. If `small` will not do, it is pushed, and so it is metered.
static uint8_t *room_for(lua_State *lua, size_t size, uint8_t small[PIECE_BYTES]) {
    return size <= PIECE_BYTES ? small : lua_newuserdata(lua, size);
}

static int string_rep(lua_State *lua) {
    struct sandbox *box = sandbox_of(lua);
    struct bytes unit = library_check_bytes(lua, 1);
    double times = luaL_checknumber(lua, 2);
    if (unit.size == 0 || !(times >= 1)) {
        lua_pushliteral(lua, "");
        return 1;
    }
    if (times * (double)unit.size > SCRIPT_MEMORY_BYTES) {
        sandbox_end(box, SANDBOX_MEMORY);
    }
    size_t size = (size_t)times * unit.size;
    uint8_t small[PIECE_BYTES];
    uint8_t *room = room_for(lua, size, small);
    memcpy(room, unit.data, unit.size);
    for (size_t done = unit.size; done < size;) {
        size_t from = done % unit.size;
        size_t piece = MIN_OF(MIN_OF(done - from, size - done), PIECE_BYTES);
        memcpy(room + done, room + from, piece);
        done += piece;
        sandbox_spend_bytes(box, piece);
    }
    library_push_bytes(lua, bytes_of(room, size));
    return 1;
}

enum rewriting {
    LOWER,
    UPPER,
    REVERSE,
};

static int rewrite(lua_State *lua, enum rewriting how) {
    struct bytes text = library_check_bytes(lua, 1);
    uint8_t small[PIECE_BYTES];
    uint8_t *room = room_for(lua, text.size, small);
    for (size_t i = 0; i < text.size;) {
        size_t end = MIN_OF(i + PIECE_BYTES, text.size);
        sandbox_spend_bytes(sandbox_of(lua), end - i);
        for (; i < end; i++) {
            room[i] = how == REVERSE ? text.data[text.size - 1 - i]
                      : how == UPPER ? (uint8_t)toupper(text.data[i])
                                     : (uint8_t)tolower(text.data[i]);
        }
    }
    library_push_bytes(lua, bytes_of(room, text.size));
    return 1;
}

static int string_lower(lua_State *lua) {
    return rewrite(lua, LOWER);
}

static int string_upper(lua_State *lua) {
    return rewrite(lua, UPPER);
}

static int string_reverse(lua_State *lua) {
    return rewrite(lua, REVERSE);
}

// Bounds what the stock one would go through a byte at a time.
static int string_format(lua_State *lua) {
    struct bytes format = library_check_bytes(lua, 1);
    const char *at = (const char *)format.data;
    const char *end = at + format.size;
    size_t slow_bytes = format.size;
    int argument = 1;
    while (slow_bytes <= SCRIPT_FORMAT_BYTES && at < end &&
           (at = memchr(at, '%', (size_t)(end - at)))) {
        if (at[1] == '%') {
            at += 2;
            continue;
        }
        if (++argument > lua_gettop(lua)) {
            break;
        }
        at += 1 + strspn(at + 1, "-+ #.0123456789");
        if (*at == 'q') {
            slow_bytes += library_to_bytes(lua, argument).size;
        } else if (*at != 's') {
            library_settle_number(lua, argument);
        }
    }
    if (slow_bytes > SCRIPT_FORMAT_BYTES) {
        return luaL_error(lua, "the format and what it quotes exceed the limit of 1 MiB");
    }
    sandbox_spend_bytes(sandbox_of(lua), slow_bytes + 256 * (size_t)argument);
    return library_run_stock(lua);
}

void library_open_string(lua_State *lua) {
    static const luaL_Reg functions[] = {
        {"dump", NULL},
        {"rep", string_rep},
        {"lower", string_lower},
        {"upper", string_upper},
        {"reverse", string_reverse},
        {"format", string_format},
        {"char", library_run_on_numbers},
        {NULL, NULL},
    };
    library_open_stock(lua, luaopen_string);
    library_replace(lua, functions);
    library_add_patterns(lua);
}
