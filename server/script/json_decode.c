// cjson.decode, a piece at a time.
#include "server/script/json.h"

enum {
    // The text that cjson is given at once, unless it is a single string or number.
    SMALL_BYTES = 8 * 1024
};

// The text is a Lua string, so a NUL follows it. cjson takes any NUL for the end.
struct decoder {
    lua_State *lua;
    struct sandbox *box;
    const char *start, *at;
    int max_depth;
};

static int position(const struct decoder *decoder) {
    return (int)(decoder->at - decoder->start) + 1;
}

static void expected(const struct decoder *decoder, const char *what) {
    luaL_error(decoder->lua, "Expected %s but found %s at character %d", what,
               *decoder->at ? "invalid token" : "T_END", position(decoder));
}

static bool is_space(char c) {
    return c == ' ' || c == '\t' || c == '\n' || c == '\r';
}

// Skips space, and returns the character after it.
static char peek(struct decoder *decoder) {
    for (; is_space(*decoder->at); decoder->at++) {
        sandbox_spend(decoder->box, 1);
    }
    return *decoder->at;
}

static bool take(struct decoder *decoder, char wanted) {
    bool found = peek(decoder) == wanted;
    decoder->at += found;
    return found;
}

static void push_string(struct decoder *decoder) {
    const char *open = decoder->at++;
    bool escapes = false;
    for (; *decoder->at != '"'; decoder->at++) {
        sandbox_spend(decoder->box, 1);
        if (!*decoder->at) {
            expected(decoder, "the end of a string");
        }
        if (*decoder->at == '\\' && decoder->at[1]) {
            escapes = true;
            decoder->at++;
        }
    }
    size_t size = (size_t)(++decoder->at - open);
    if (escapes) {
        lua_pushlstring(decoder->lua, open, size);
        json_run_stock(decoder->lua);
    } else {
        lua_pushlstring(decoder->lua, open + 1, size - 2);
    }
}

// A number, or a word such as null.
static void push_word(struct decoder *decoder) {
    const char *start = decoder->at;
    for (; !strchr(",:[]{}\" \t\n\r", *decoder->at); decoder->at++) {
        sandbox_spend(decoder->box, 1);
    }
    if (decoder->at == start) {
        expected(decoder, "value");
    }
    lua_pushlstring(decoder->lua, start, (size_t)(decoder->at - start));
    json_run_stock(decoder->lua);
}

static void push_value(struct decoder *decoder, int depth);

static void push_key(struct decoder *decoder) {
    if (peek(decoder) != '"') {
        expected(decoder, "object key string");
    }
    push_string(decoder);
    if (!take(decoder, ':')) {
        expected(decoder, "colon");
    }
}

static void push_table(struct decoder *decoder, int depth) {
    if (depth > decoder->max_depth || !lua_checkstack(decoder->lua, 6)) {
        luaL_error(decoder->lua, "Found too many nested data structures (%d) at character %d",
                   depth, position(decoder));
    }
    bool object = *decoder->at++ == '{';
    char close = object ? '}' : ']';
    lua_newtable(decoder->lua);
    for (int count = 0; !take(decoder, close); count++) {
        if (count && !take(decoder, ',')) {
            expected(decoder, object ? "comma or object end" : "comma or array end");
        }
        if (object) {
            push_key(decoder);
        } else {
            lua_pushinteger(decoder->lua, count + 1);
        }
        push_value(decoder, depth);
        lua_rawset(decoder->lua, -3);
    }
}

static void push_value(struct decoder *decoder, int depth) {
    sandbox_step(decoder->box);
    char first = peek(decoder);
    if (first == '{' || first == '[') {
        push_table(decoder, depth + 1);
    } else if (first == '"') {
        push_string(decoder);
    } else {
        push_word(decoder);
    }
}

int json_decode(lua_State *lua) {
    luaL_argcheck(lua, lua_gettop(lua) == 1, 1, "expected 1 argument");
    struct bytes text = library_check_bytes(lua, 1);
    struct decoder decoder = {.lua = lua, .box = sandbox_of(lua)};
    if (text.size <= SMALL_BYTES) {
        sandbox_spend(decoder.box, text.size);
        json_run_stock(lua);
        return 1;
    }
    decoder.start = decoder.at = (const char *)text.data;
    decoder.max_depth = json_max_depth(lua, "decode_max_depth");
    push_value(&decoder, 0);
    if (peek(&decoder)) {
        expected(&decoder, "the end");
    }
    return 1;
}
