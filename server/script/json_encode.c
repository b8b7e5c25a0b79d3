// cjson.encode, a piece at a time.
#include "common/util.h"
#include "server/script/json.h"

#include <math.h>

enum {
    // The values that cjson is given at once. So many bytes of a string count as one.
    MOST_WEIGHT = 500,
    BYTES_PER_WEIGHT = 64,
    STRING_PIECE_BYTES = 16 * 1024,
    // Where on the stack the output is: a userdata, so that it is metered and freed.
    OUTPUT = 2,
};

struct encoder {
    lua_State *lua;
    struct buf out; // borrows from OUTPUT
    int max_depth;
    bool sparse_as_object;
    double sparse_ratio, sparse_safe;
};

// Takes the weight of the value on top of the stack off `left`, and stops once that is negative.
static void weigh(lua_State *lua, double *left) {
    *left -= 1;
    if (lua_type(lua, -1) == LUA_TSTRING) {
        *left -= (double)lua_objlen(lua, -1) / BYTES_PER_WEIGHT;
    }
    if (!lua_istable(lua, -1)) {
        return;
    }
    luaL_checkstack(lua, 3, "too many nested tables");
    int table = lua_gettop(lua);
    double highest = 0; // the gaps of an array are written too
    sandbox_step(sandbox_of(lua));
    for (lua_pushnil(lua); *left >= 0 && lua_next(lua, table); lua_pop(lua, 1)) {
        weigh(lua, left);
        if (lua_type(lua, -2) == LUA_TNUMBER) {
            highest = fmax(highest, lua_tonumber(lua, -2));
        } else if (lua_type(lua, -2) == LUA_TSTRING) {
            *left -= (double)lua_objlen(lua, -2) / BYTES_PER_WEIGHT;
        }
    }
    *left -= highest / 4;
    lua_settop(lua, table);
}

static void put(struct encoder *encoder, struct bytes bytes) {
    struct buf *out = &encoder->out;
    if (out->capacity - out->size <= bytes.size) {
        out->capacity = out->size + out->size / 2 + bytes.size + STRING_PIECE_BYTES;
        uint8_t *larger = lua_newuserdata(encoder->lua, out->capacity);
        if (out->size) {
            memcpy(larger, out->data, out->size);
        }
        out->data = larger;
        lua_replace(encoder->lua, OUTPUT);
    }
    buf_append_bytes(out, bytes);
    sandbox_spend_bytes(sandbox_of(encoder->lua), 64 + bytes.size);
}

static void put_text(struct encoder *encoder, const char *text) {
    put(encoder, bytes_of_text(text));
}

// Pops a value, and writes what cjson makes of it, less `trim` bytes at each end.
static void put_stock(struct encoder *encoder, size_t trim) {
    json_run_stock(encoder->lua);
    struct bytes text = library_to_bytes(encoder->lua, -1);
    put(encoder, bytes_of(text.data + trim, text.size - 2 * trim));
    lua_pop(encoder->lua, 1);
}

static void put_string(struct encoder *encoder, struct bytes rest) {
    put_text(encoder, "\"");
    while (rest.size) {
        size_t size = MIN_OF(rest.size, STRING_PIECE_BYTES);
        library_push_bytes(encoder->lua, bytes_of(rest.data, size));
        put_stock(encoder, 1);
        rest = bytes_after(rest, size);
    }
    put_text(encoder, "\"");
}

// The length of the table on top of the stack, or 0 if cjson would write it as an object.
static int array_length(const struct encoder *encoder) {
    lua_State *lua = encoder->lua;
    double highest = 0, count = 0;
    sandbox_step(sandbox_of(lua));
    for (lua_pushnil(lua); lua_next(lua, -2); lua_pop(lua, 1)) {
        sandbox_spend(sandbox_of(lua), 2);
        double key = lua_type(lua, -2) == LUA_TNUMBER ? lua_tonumber(lua, -2) : 0;
        if (key < 1 || key != floor(key) || key >= INT32_MAX) {
            lua_pop(lua, 2);
            return 0;
        }
        highest = fmax(highest, key);
        count++;
    }
    bool sparse = encoder->sparse_ratio > 0 && highest > count * encoder->sparse_ratio &&
                  highest > encoder->sparse_safe;
    if (sparse && !encoder->sparse_as_object) {
        luaL_error(lua, "Cannot serialise table: excessively sparse array");
    }
    return sparse ? 0 : (int)highest;
}

static void put_value(struct encoder *encoder, int depth);

static void put_object(struct encoder *encoder, int depth) {
    lua_State *lua = encoder->lua;
    put_text(encoder, "{");
    lua_pushnil(lua);
    for (const char *separator = ""; lua_next(lua, -2); separator = ",") {
        put_text(encoder, separator);
        if (lua_type(lua, -2) == LUA_TSTRING) {
            put_string(encoder, library_to_bytes(lua, -2));
        } else if (lua_type(lua, -2) == LUA_TNUMBER) {
            put_text(encoder, "\"");
            lua_pushvalue(lua, -2);
            put_stock(encoder, 0);
            put_text(encoder, "\"");
        } else {
            luaL_error(lua, "Cannot serialise %s: table key must be a number or string",
                       luaL_typename(lua, -2));
        }
        put_text(encoder, ":");
        put_value(encoder, depth);
    }
    put_text(encoder, "}");
}

static void put_table(struct encoder *encoder, int depth) {
    if (depth > encoder->max_depth || !lua_checkstack(encoder->lua, 6)) {
        luaL_error(encoder->lua, "Cannot serialise, excessive nesting (%d)", depth);
    }
    int length = array_length(encoder);
    if (length == 0) {
        put_object(encoder, depth);
        return;
    }
    for (int i = 1; i <= length; i++) {
        put_text(encoder, i == 1 ? "[" : ",");
        lua_rawgeti(encoder->lua, -1, i);
        put_value(encoder, depth);
    }
    put_text(encoder, "]");
}

// Pops a value and writes it.
static void put_value(struct encoder *encoder, int depth) {
    lua_State *lua = encoder->lua;
    if (lua_istable(lua, -1)) {
        put_table(encoder, depth + 1);
    } else if (lua_type(lua, -1) == LUA_TSTRING) {
        put_string(encoder, library_to_bytes(lua, -1));
    } else {
        put_stock(encoder, 0);
        return;
    }
    lua_pop(lua, 1);
}

int json_encode(lua_State *lua) {
    luaL_argcheck(lua, lua_gettop(lua) == 1, 1, "expected 1 argument");
    double left = MOST_WEIGHT;
    weigh(lua, &left);
    if (left >= 0) {
        sandbox_spend(sandbox_of(lua), 20 * (size_t)(MOST_WEIGHT - left));
        json_run_stock(lua);
        return 1;
    }
    struct encoder encoder = {.lua = lua, .max_depth = json_max_depth(lua, "encode_max_depth")};
    json_push_setting(lua, "encode_sparse_array", 3);
    encoder.sparse_as_object = lua_toboolean(lua, -3);
    encoder.sparse_ratio = lua_tonumber(lua, -2);
    encoder.sparse_safe = lua_tonumber(lua, -1);
    lua_settop(lua, OUTPUT);
    lua_pushvalue(lua, 1);
    put_value(&encoder, 0);
    library_push_bytes(lua, buf_bytes(&encoder.out));
    return 1;
}
