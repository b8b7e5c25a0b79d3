// Turns a command's reply into a Lua value.
#include "server/script/reply.h"

#include "common/util.h"

struct reader {
    struct sandbox *box;
    struct bytes rest;
};

void reply_wrap(lua_State *lua, const char *field) {
    lua_createtable(lua, 0, 1);
    lua_insert(lua, -2);
    lua_setfield(lua, -2, field);
}

static struct bytes trim_newlines(struct bytes text) {
    while (text.size && (text.data[0] == '\r' || text.data[0] == '\n')) {
        text = bytes_after(text, 1);
    }
    while (text.size && (text.data[text.size - 1] == '\r' || text.data[text.size - 1] == '\n')) {
        text.size--;
    }
    return text;
}

void reply_push_error(lua_State *lua, struct bytes text) {
    const uint8_t *space = memchr(text.data, ' ', text.size);
    size_t code_size = space ? (size_t)(space + 1 - text.data) : 0;
    library_push_bytes(lua, space ? bytes_of(text.data, code_size) : bytes_of_text("ERR "));
    library_push_bytes(lua, trim_newlines(bytes_after(text, code_size)));
    lua_concat(lua, 2);
    reply_wrap(lua, "err");
}

static _Noreturn void refuse(const struct reader *reader) {
    luaL_error(reader->box->lua, "the command's reply is malformed");
    __builtin_unreachable();
}

// Takes `size` bytes, and the line's end after them.
static struct bytes take(struct reader *reader, size_t size) {
    if (reader->rest.size < 2 || size > reader->rest.size - 2) {
        refuse(reader);
    }
    struct bytes taken = bytes_of(reader->rest.data, size);
    reader->rest = bytes_after(reader->rest, size + 2);
    return taken;
}

static struct bytes take_line(struct reader *reader) {
    size_t size = 1;
    while (size < reader->rest.size && reader->rest.data[size] != '\r') {
        size++;
    }
    return take(reader, size);
}

static int64_t integer_in(struct bytes digits) {
    bool negative = bytes_start_with(digits, "-");
    uint64_t number = 0;
    for (size_t i = negative; i < digits.size; i++) {
        number = number * 10 + (uint64_t)(digits.data[i] - '0');
    }
    return (int64_t)(negative ? 0 - number : number);
}

static void push_next(struct reader *reader);

static void push_aggregate(struct reader *reader, uint8_t type, int64_t count) {
    lua_State *lua = reader->box->lua;
    luaL_checkstack(lua, 6, "the command's reply is nested too deep");
    int room = (int)MIN_OF((size_t)count, reader->rest.size);
    lua_createtable(lua, type == '*' ? room : 0, type == '*' ? 0 : room);
    for (int64_t i = 1; i <= count; i++) {
        sandbox_step(reader->box);
        push_next(reader);
        if (type == '*') {
            lua_rawseti(lua, -2, (int)i);
            continue;
        }
        if (type == '%') {
            push_next(reader);
        } else {
            lua_pushboolean(lua, true);
        }
        lua_rawset(lua, -3);
    }
    if (type != '*') {
        reply_wrap(lua, type == '%' ? "map" : "set");
    }
}

// Its text opens with a format of three letters and a colon.
static void push_verbatim(struct reader *reader, struct bytes text) {
    lua_State *lua = reader->box->lua;
    if (text.size < 4) {
        refuse(reader);
    }
    library_push_bytes(lua, bytes_after(text, 4));
    reply_wrap(lua, "string");
    library_push_bytes(lua, bytes_of(text.data, 3));
    lua_setfield(lua, -2, "format");
    reply_wrap(lua, "verbatim_string");
}

static void push_next(struct reader *reader) {
    lua_State *lua = reader->box->lua;
    struct bytes line = take_line(reader);
    uint8_t type = line.data[0];
    line = bytes_after(line, 1);
    if ((type == '$' || type == '*') && bytes_start_with(line, "-")) {
        lua_pushboolean(lua, false);
        return;
    }
    switch (type) {
    case ':':
        lua_pushnumber(lua, (double)integer_in(line));
        break;
    case '$':
        library_push_bytes(lua, take(reader, (size_t)integer_in(line)));
        break;
    case '+':
    case '(':
        library_push_bytes(lua, line);
        reply_wrap(lua, type == '+' ? "ok" : "big_number");
        break;
    case '-':
        reply_push_error(lua, line);
        break;
    case '*':
    case '%':
    case '~':
        push_aggregate(reader, type, integer_in(line));
        break;
    case '_':
        lua_pushnil(lua);
        break;
    case '#':
        lua_pushboolean(lua, bytes_start_with(line, "t"));
        break;
    case ',':
        lua_pushnumber(lua, strtod((const char *)line.data, NULL));
        reply_wrap(lua, "double");
        break;
    case '=':
        push_verbatim(reader, take(reader, (size_t)integer_in(line)));
        break;
    default:
        refuse(reader);
    }
}

void reply_push(struct sandbox *box, struct bytes reply) {
    push_next(&(struct reader){box, reply});
}
