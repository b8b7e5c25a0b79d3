// Compares the scripts' find, match, gmatch and gsub with stock Lua's.
// An input is a byte for the starting place, then a pattern, a subject and a replacement, each on
// a line of its own.
#include "common/util.h"
#include "tests/unit/script/stage.h"

#include <lauxlib.h>
#include <lualib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

enum {
    ARGUMENTS = 4,
    ARGUMENT_BYTES = 64,
    // Stock Lua cannot be stopped, so it is spared whatever takes ours this many turns.
    MOST_TURNS = 20,
};

static const char script[] =
    "local from, p, s, with = (ARGV[1]:byte() or 0) % 32 - 12, ARGV[2], ARGV[3], ARGV[4]\n"
    "local seen = {}\n"
    "local function note(...)\n"
    "  for i = 1, select('#', ...) do seen[#seen + 1] = tostring((select(i, ...))) end\n"
    "  seen[#seen + 1] = ';'\n"
    "  return ...\n"
    "end\n"
    "note(pcall(string.find, s, p))\n"
    "note(pcall(string.find, s, p, from))\n"
    "note(pcall(string.find, s, p, from, true))\n"
    "note(pcall(string.match, s, p, from))\n"
    "note(pcall(string.gsub, s, p, with))\n"
    "note(pcall(string.gsub, s, p, note, from))\n"
    "note(pcall(string.gsub, s, p, {a = with, b = false, c = {}, 7}))\n"
    "local each = s:gmatch(p)\n"
    "repeat local ok, first = note(pcall(each)) until not (ok and first)\n"
    "return table.concat(seen, '|')";

static void run_stock(const struct bytes args[ARGUMENTS], struct buf *out) {
    lua_State *lua = luaL_newstate();
    luaL_openlibs(lua);
    lua_newtable(lua);
    for (int i = 0; i < ARGUMENTS; i++) {
        lua_pushlstring(lua, (const char *)args[i].data, args[i].size);
        lua_rawseti(lua, -2, i + 1);
    }
    lua_setglobal(lua, "ARGV");
    if (luaL_dostring(lua, script)) {
        abort();
    }
    size_t size;
    const char *text = lua_tolstring(lua, -1, &size);
    buf_printf(out, "$%zu\r\n", size);
    buf_append(out, text, size);
    buf_append(out, "\r\n", sizeof "\r\n");
    lua_close(lua);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (size == 0) {
        return 0;
    }
    struct bytes args[ARGUMENTS] = {bytes_of(data, 1)};
    struct bytes rest = bytes_of(data + 1, size - 1);
    for (size_t i = 1; i < ARGUMENTS; i++) {
        const uint8_t *end = memchr(rest.data, '\n', rest.size);
        size_t line_bytes = end ? (size_t)(end - rest.data) : rest.size;
        args[i] = bytes_of(rest.data, MIN_OF(line_bytes, ARGUMENT_BYTES));
        rest = bytes_after(rest, line_bytes + (end != NULL));
    }
    struct stage stage;
    stage_open(&stage);
    stage.stop_at_turn = MOST_TURNS;
    stage.request = (struct script_request){.args = args, .arg_count = ARGUMENTS};
    stage_run(&stage, script);
    if (stage.outcome != SCRIPT_STOPPED) {
        struct buf stock = {0};
        run_stock(args, &stock);
        if (!bytes_equal(buf_bytes(&stock), buf_bytes(&stage.out))) {
            fprintf(stderr, "stock: %s\nours:  %s\n", stock.data, stage.out.data);
            abort();
        }
        buf_free(&stock);
    }
    stage_close(&stage);
    return 0;
}
