// Turns a script's result into RESP. It reads tables raw, so none of the script's code runs.
#include "server/script/result.h"

#include "common/util.h"
#include "server/script/limits.h"

#include <stdio.h>

enum {
    PIECE_BYTES = 64 * 1024
};

struct writer {
    struct sandbox *box;
    lua_State *lua;
    struct buf *out;
    size_t start; // of the result in `out`
    bool resp3;
    int depth;
};

struct bytes result_spell_integer(uint8_t room[RESULT_INTEGER_BYTES], int64_t number) {
    size_t at = RESULT_INTEGER_BYTES;
    uint64_t rest = number < 0 ? 0 - (uint64_t)number : (uint64_t)number;
    do {
        room[--at] = (uint8_t)('0' + rest % 10);
    } while (rest /= 10);
    if (number < 0) {
        room[--at] = '-';
    }
    return bytes_of(room + at, RESULT_INTEGER_BYTES - at);
}

void result_put_plain(struct buf *out, struct bytes text) {
    uint8_t *at = buf_reserve(out, text.size);
    for (size_t i = 0; at && i < text.size && text.data[i]; i++, out->size++) {
        at[i] = text.data[i] == '\r' || text.data[i] == '\n' ? ' ' : text.data[i];
    }
}

// Checks that `extra` more bytes are within the limits.
static void admit(const struct writer *writer, size_t extra) {
    size_t size = writer->out->size - writer->start + extra;
    if (size > SCRIPT_MESSAGE_BYTES) {
        sandbox_end(writer->box, SANDBOX_RESULT_SIZE);
    }
    if (writer->out->failed) {
        sandbox_end(writer->box, SANDBOX_NODE_MEMORY);
    }
    if (size > writer->box->run.outside_bytes + PIECE_BYTES) {
        sandbox_hold_outside(writer->box, size);
    }
    sandbox_spend_bytes(writer->box, 32 + extra);
}

static void put_header(const struct writer *writer, char type, int64_t number) {
    uint8_t room[RESULT_INTEGER_BYTES];
    buf_append(writer->out, &type, 1);
    buf_append_bytes(writer->out, result_spell_integer(room, number));
    buf_append_text(writer->out, "\r\n");
}

// Appends text and the end of its line. If `plain`, it does so as result_put_plain does.
static void put_rest(const struct writer *writer, struct bytes text, bool plain) {
    admit(writer, text.size);
    while (text.size) {
        struct bytes piece = bytes_of(text.data, MIN_OF(text.size, PIECE_BYTES));
        (plain ? result_put_plain : buf_append_bytes)(writer->out, piece);
        text = bytes_after(text, piece.size);
        sandbox_spend_bytes(writer->box, piece.size);
    }
    buf_append_text(writer->out, "\r\n");
}

static void put_bulk(const struct writer *writer, struct bytes bytes) {
    put_header(writer, '$', (int64_t)bytes.size);
    put_rest(writer, bytes, false);
}

// The string on top of the stack, up to its first NUL.
static struct bytes text_on_top(const struct writer *writer) {
    struct bytes text = library_to_bytes(writer->lua, -1);
    sandbox_spend_bytes(writer->box, text.size);
    return bytes_of_text((const char *)text.data);
}

static void put_null(const struct writer *writer) {
    buf_append_text(writer->out, writer->resp3 ? "_\r\n" : "$-1\r\n");
}

// As in Redis: unless the script has called redis.setresp(3), true is 1 and false is null.
static void put_boolean(const struct writer *writer, bool value) {
    if (writer->box->run.resp3 && writer->resp3) {
        buf_append_text(writer->out, value ? "#t\r\n" : "#f\r\n");
    } else if (writer->box->run.resp3 || value) {
        put_header(writer, ':', value);
    } else {
        put_null(writer);
    }
}

// A type of RESP3 that is one line, and a bulk string in RESP2.
static void put_line_or_bulk(const struct writer *writer, char type, struct bytes text) {
    if (writer->resp3) {
        buf_append(writer->out, &type, 1);
    } else {
        put_header(writer, '$', (int64_t)text.size);
    }
    put_rest(writer, text, true);
}

static void put_double(const struct writer *writer, double number) {
    char text[32];
    snprintf(text, sizeof text, "%.17g", number);
    put_line_or_bulk(writer, ',', bytes_of_text(text));
}

// Pushes a field of the table at index `table`, if the field has that type.
static bool push_field(lua_State *lua, int table, const char *name, int type) {
    lua_pushstring(lua, name);
    lua_rawget(lua, table);
    if (lua_type(lua, -1) == type) {
        return true;
    }
    lua_pop(lua, 1);
    return false;
}

static bool put_verbatim(const struct writer *writer) {
    lua_State *lua = writer->lua;
    int table = lua_gettop(lua);
    if (!push_field(lua, table, "format", LUA_TSTRING)) {
        return false;
    }
    char format[5];
    snprintf(format, sizeof format, "%-3.3s:", lua_tostring(lua, -1));
    if (!push_field(lua, table, "string", LUA_TSTRING)) {
        return false;
    }
    struct bytes text = library_to_bytes(lua, -1);
    if (writer->resp3) {
        put_header(writer, '=', (int64_t)text.size + 4);
        buf_append_text(writer->out, format);
        put_rest(writer, text, false);
    } else {
        put_bulk(writer, text);
    }
    return true;
}

static void put_value(struct writer *writer);

// Writes the keys of the table on top of the stack, and for a map its values too.
static void put_entries(struct writer *writer, bool map) {
    lua_State *lua = writer->lua;
    int64_t count = 0;
    sandbox_step(writer->box);
    for (lua_pushnil(lua); lua_next(lua, -2); lua_pop(lua, 1)) {
        sandbox_spend(writer->box, 2);
        count++;
    }
    int64_t owed = map ? 2 * count : count;
    put_header(writer, !writer->resp3 ? '*' : map ? '%' : '~', writer->resp3 ? count : owed);
    for (lua_pushnil(lua); lua_next(lua, -2); owed -= map ? 2 : 1) {
        lua_pushvalue(lua, -2);
        put_value(writer);
        if (map) {
            put_value(writer);
        } else {
            lua_pop(lua, 1);
        }
    }
    // The collector may have taken entries from a weak table since they were counted.
    for (; owed > 0; owed--) {
        put_null(writer);
    }
}

static void put_array(struct writer *writer, int table) {
    lua_State *lua = writer->lua;
    int count = 0;
    for (lua_rawgeti(lua, table, 1); !lua_isnil(lua, -1); lua_rawgeti(lua, table, count + 1)) {
        sandbox_spend(writer->box, 1);
        lua_pop(lua, 1);
        count++;
    }
    put_header(writer, '*', count);
    for (int i = 1; i <= count; i++) {
        lua_rawgeti(lua, table, i);
        put_value(writer);
    }
}

// A table with one of these fields stands for another type. Returns false if it has none.
static bool put_tagged(struct writer *writer, int table) {
    lua_State *lua = writer->lua;
    if (push_field(lua, table, "err", LUA_TSTRING)) {
        struct bytes text = text_on_top(writer);
        while (text.size && strchr("\r\n", text.data[text.size - 1])) {
            text.size--;
        }
        buf_append_text(writer->out, "-");
        put_rest(writer, text, true);
    } else if (push_field(lua, table, "ok", LUA_TSTRING)) {
        buf_append_text(writer->out, "+");
        put_rest(writer, text_on_top(writer), true);
    } else if (push_field(lua, table, "double", LUA_TNUMBER)) {
        put_double(writer, lua_tonumber(lua, -1));
    } else if (push_field(lua, table, "big_number", LUA_TSTRING)) {
        put_line_or_bulk(writer, '(', text_on_top(writer));
    } else if (push_field(lua, table, "verbatim_string", LUA_TTABLE) && put_verbatim(writer)) {
        return true;
    } else if (push_field(lua, table, "map", LUA_TTABLE)) {
        put_entries(writer, true);
    } else if (push_field(lua, table, "set", LUA_TTABLE)) {
        put_entries(writer, false);
    } else {
        return false;
    }
    return true;
}

// Pops a value and writes it.
static void put_value(struct writer *writer) {
    lua_State *lua = writer->lua;
    int top = lua_gettop(lua);
    admit(writer, 0);
    switch (lua_type(lua, top)) {
    case LUA_TSTRING:
        put_bulk(writer, library_to_bytes(lua, top));
        break;
    case LUA_TNUMBER:
        put_header(writer, ':', library_to_integer(lua_tonumber(lua, top)));
        break;
    case LUA_TBOOLEAN:
        put_boolean(writer, lua_toboolean(lua, top));
        break;
    case LUA_TTABLE:
        if (++writer->depth > SCRIPT_NESTING || !lua_checkstack(lua, 8)) {
            sandbox_end(writer->box, SANDBOX_RESULT_DEPTH);
        }
        if (!put_tagged(writer, top)) {
            put_array(writer, top);
        }
        writer->depth--;
        break;
    default:
        put_null(writer);
    }
    lua_settop(lua, top - 1);
}

void result_put(struct sandbox *box, bool resp3, struct buf *out) {
    put_value(&(struct writer){box, box->lua, out, out->size, resp3, 0});
}
