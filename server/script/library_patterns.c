// string.find, match, gmatch and gsub, on the metered matcher.
#include "common/util.h"
#include "server/script/library.h"
#include "server/script/pattern.h"

#include <ctype.h>

enum {
    SEARCH_PIECE_BYTES = 16 * 1024
};

// A subject and a pattern, and the last match of one in the other.
struct search {
    lua_State *lua;
    struct matcher matcher;
    const uint8_t *pattern;
    bool anchored;
    size_t start, end;
};

static void search_init(struct search *search, lua_State *lua, struct bytes subject,
                        struct bytes pattern, bool may_anchor) {
    search->lua = lua;
    search->matcher.box = sandbox_of(lua);
    search->matcher.subject = subject;
    search->anchored = may_anchor && pattern.data[0] == '^';
    search->pattern = pattern.data + search->anchored;
}

// Finds the first match that starts at `from` or later.
static bool search_from(struct search *search, size_t from) {
    struct bytes subject = search->matcher.subject;
    for (size_t at = from; at <= (search->anchored ? from : subject.size); at++) {
        const uint8_t *end = pattern_match(&search->matcher, subject.data + at, search->pattern);
        if (end) {
            search->start = at;
            search->end = (size_t)(end - subject.data);
            return true;
        }
    }
    return false;
}

static struct bytes part_of(const struct search *search, size_t start, size_t end) {
    return bytes_of(search->matcher.subject.data + start, end - start);
}

// In a pattern with no captures, the whole match stands for the first.
static void push_capture(const struct search *search, int index) {
    const struct matcher *matcher = &search->matcher;
    sandbox_step(matcher->box);
    if (index >= matcher->capture_count) {
        if (index > 0) {
            luaL_error(search->lua, "invalid capture index");
        }
        library_push_bytes(search->lua, part_of(search, search->start, search->end));
        return;
    }
    const struct capture *capture = &matcher->captures[index];
    if (capture->kind == CAPTURE_OPEN) {
        luaL_error(search->lua, "unfinished capture");
    } else if (capture->kind == CAPTURE_POSITION) {
        lua_pushinteger(search->lua, capture->text.data - matcher->subject.data + 1);
    } else {
        library_push_bytes(search->lua, capture->text);
    }
}

static int push_captures(const struct search *search, int at_least) {
    int count = MAX_OF(search->matcher.capture_count, at_least);
    luaL_checkstack(search->lua, count, "too many captures");
    for (int i = 0; i < count; i++) {
        push_capture(search, i);
    }
    return count;
}

// The offset that the third argument gives. It counts from 1, or back from the end.
static size_t check_start(lua_State *lua, size_t size) {
    lua_Integer place = luaL_optinteger(lua, 3, 1);
    place += place < 0 ? (lua_Integer)size + 1 : 0;
    return place < 1 ? 0 : MIN_OF((size_t)place - 1, size);
}

static int push_nil(lua_State *lua) {
    lua_pushnil(lua);
    return 1;
}

static int find_plain(lua_State *lua, struct bytes subject, struct bytes wanted, size_t from) {
    size_t stride = MAX_OF(wanted.size, SEARCH_PIECE_BYTES);
    for (; from <= subject.size; from += stride) {
        size_t size = MIN_OF(stride + wanted.size, subject.size - from);
        const uint8_t *found = memmem(subject.data + from, size, wanted.data, wanted.size);
        if (found) {
            lua_pushinteger(lua, found - subject.data + 1);
            lua_pushinteger(lua, found - subject.data + (lua_Integer)wanted.size);
            return 2;
        }
        sandbox_spend_bytes(sandbox_of(lua), size);
    }
    return push_nil(lua);
}

static int string_find(lua_State *lua) {
    struct bytes subject = library_check_bytes(lua, 1);
    struct bytes pattern = library_check_bytes(lua, 2);
    size_t from = check_start(lua, subject.size);
    if (lua_toboolean(lua, 4) || !strpbrk((const char *)pattern.data, "$%(*+-.?[^")) {
        return find_plain(lua, subject, pattern, from);
    }
    struct search search;
    search_init(&search, lua, subject, pattern, true);
    if (!search_from(&search, from)) {
        return push_nil(lua);
    }
    lua_pushinteger(lua, (lua_Integer)search.start + 1);
    lua_pushinteger(lua, (lua_Integer)search.end);
    return 2 + push_captures(&search, 0);
}

static int string_match(lua_State *lua) {
    struct bytes subject = library_check_bytes(lua, 1);
    struct search search;
    search_init(&search, lua, subject, library_check_bytes(lua, 2), true);
    bool found = search_from(&search, check_start(lua, subject.size));
    return found ? push_captures(&search, 1) : push_nil(lua);
}

// After an empty match, the next is looked for one byte further on.
static size_t after_match(const struct search *search) {
    return search->end + (search->end == search->start);
}

// Its upvalues are the subject, the pattern, and where to go on.
static int next_match(lua_State *lua) {
    struct search search;
    search_init(&search, lua, library_to_bytes(lua, lua_upvalueindex(1)),
                library_to_bytes(lua, lua_upvalueindex(2)), false);
    if (!search_from(&search, (size_t)lua_tointeger(lua, lua_upvalueindex(3)))) {
        return 0;
    }
    lua_pushinteger(lua, (lua_Integer)after_match(&search));
    lua_replace(lua, lua_upvalueindex(3));
    return push_captures(&search, 1);
}

static int string_gmatch(lua_State *lua) {
    library_check_bytes(lua, 1);
    library_check_bytes(lua, 2);
    lua_settop(lua, 2);
    lua_pushinteger(lua, 0);
    lua_pushcclosure(lua, next_match, 3);
    return 1;
}

// Adds a replacement in which %0 to %9 stand for captures. A % at its end escapes the NUL there.
static void add_template(const struct search *search, struct bytes template, luaL_Buffer *out) {
    for (size_t i = 0; i < template.size; i++) {
        sandbox_spend(search->matcher.box, 1);
        bool escaped = template.data[i] == '%';
        i += escaped;
        uint8_t byte = template.data[i];
        if (!escaped || !isdigit(byte)) {
            luaL_addchar(out, byte);
        } else if (byte == '0') {
            library_add_bytes(out, part_of(search, search->start, search->end));
        } else {
            push_capture(search, byte - '1');
            luaL_addvalue(out);
        }
    }
}

static void add_replacement(const struct search *search, luaL_Buffer *out) {
    lua_State *lua = search->lua;
    if (lua_isstring(lua, 3)) {
        add_template(search, library_to_bytes(lua, 3), out);
        return;
    }
    if (lua_istable(lua, 3)) {
        push_capture(search, 0);
        lua_gettable(lua, 3);
    } else {
        lua_pushvalue(lua, 3);
        lua_call(lua, push_captures(search, 1), 1);
    }
    if (lua_isstring(lua, -1)) {
        luaL_addvalue(out);
    } else if (lua_toboolean(lua, -1)) {
        luaL_error(lua, "invalid replacement value (a %s)", luaL_typename(lua, -1));
    } else {
        lua_pop(lua, 1);
        library_add_bytes(out, part_of(search, search->start, search->end));
    }
}

static int string_gsub(lua_State *lua) {
    struct bytes subject = library_check_bytes(lua, 1);
    struct search search;
    search_init(&search, lua, subject, library_check_bytes(lua, 2), true);
    int most = luaL_optint(lua, 4, (int)subject.size + 1);
    luaL_argcheck(lua, lua_isstring(lua, 3) || lua_istable(lua, 3) || lua_isfunction(lua, 3), 3,
                  "string/function/table expected");
    most = search.anchored ? MIN_OF(most, 1) : most;
    luaL_Buffer out;
    luaL_buffinit(lua, &out);
    size_t copied = 0;
    int count = 0;
    for (size_t from = 0; count < most && search_from(&search, from); count++) {
        library_add_bytes(&out, part_of(&search, copied, search.start));
        add_replacement(&search, &out);
        copied = search.end;
        from = after_match(&search);
    }
    library_add_bytes(&out, bytes_after(subject, copied));
    luaL_pushresult(&out);
    lua_pushinteger(lua, count);
    return 2;
}

void library_add_patterns(lua_State *lua) {
    static const luaL_Reg functions[] = {
        {"find", string_find},    {"match", string_match}, {"gmatch", string_gmatch},
        {"gfind", string_gmatch}, {"gsub", string_gsub},   {NULL, NULL},
    };
    luaL_register(lua, NULL, functions);
}
