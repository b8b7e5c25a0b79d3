// A backtracking matcher for Lua 5.1's patterns. It recurses only where it has a choice to undo.
#include "server/script/pattern.h"

#include "server/script/limits.h"

#include <ctype.h>

// The part of a pattern that stands for one byte: a literal, a dot, a %class or a [set].
struct item {
    const uint8_t *start, *end;
};

// A place in the subject and one in the pattern. `at` is NULL once the match has failed.
struct cursor {
    const uint8_t *at, *pattern;
};

static _Noreturn void refuse(const struct matcher *matcher, const char *why) {
    luaL_error(matcher->box->lua, "%s", why);
    __builtin_unreachable();
}

static size_t bytes_left(const struct matcher *matcher, const uint8_t *at) {
    return (size_t)(matcher->subject.data + matcher->subject.size - at);
}

static struct item read_item(const struct matcher *matcher, const uint8_t *start) {
    if (*start == '%' && !start[1]) {
        refuse(matcher, "malformed pattern (ends with '%')");
    }
    if (*start != '[') {
        return (struct item){start, start + (*start == '%' ? 2 : 1)};
    }
    // A set's first member may be a ].
    const uint8_t *first = start + (start[1] == '^' ? 2 : 1);
    const uint8_t *next = first;
    for (; next == first || *next != ']'; next += *next == '%' && next[1] ? 2 : 1) {
        if (!*next) {
            refuse(matcher, "malformed pattern (missing ']')");
        }
        sandbox_spend(matcher->box, 1);
    }
    return (struct item){start, next + 1};
}

// Whether a byte is what % and `name` stand for. A capital means the opposite.
static bool in_class(uint8_t name, uint8_t byte) {
    static int (*const tests[26])(int) = {
        ['a' - 'a'] = isalpha, ['c' - 'a'] = iscntrl, ['d' - 'a'] = isdigit,
        ['l' - 'a'] = islower, ['p' - 'a'] = ispunct, ['s' - 'a'] = isspace,
        ['u' - 'a'] = isupper, ['w' - 'a'] = isalnum, ['x' - 'a'] = isxdigit,
    };
    unsigned letter = (name | 0x20U) - 'a';
    bool opposite = name < 'a';
    if (letter == 'z' - 'a') {
        return (byte == 0) != opposite;
    }
    return letter < 26 && tests[letter] ? (tests[letter](byte) != 0) != opposite : name == byte;
}

static bool in_set(const struct matcher *matcher, struct item set, uint8_t byte) {
    bool opposite = set.start[1] == '^';
    const uint8_t *close = set.end - 1;
    bool found = false;
    for (const uint8_t *member = set.start + 1 + opposite; member < close && !found;) {
        sandbox_spend(matcher->box, 1);
        if (*member == '%') {
            found = in_class(member[1], byte);
            member += 2;
        } else if (member[1] == '-' && member + 2 < close) {
            found = byte >= member[0] && byte <= member[2];
            member += 3;
        } else {
            found = byte == *member++;
        }
    }
    return found != opposite;
}

static bool accepts(const struct matcher *matcher, struct item item, const uint8_t *at) {
    sandbox_spend(matcher->box, 1);
    if (bytes_left(matcher, at) == 0) {
        return false;
    }
    switch (*item.start) {
    case '.':
        return true;
    case '%':
        return in_class(item.start[1], *at);
    case '[':
        return in_set(matcher, item, *at);
    default:
        return *item.start == *at;
    }
}

// %bxy
static struct cursor pass_balanced(const struct matcher *matcher, struct cursor from) {
    if (!from.pattern[2] || !from.pattern[3]) {
        refuse(matcher, "unbalanced pattern");
    }
    uint8_t open = from.pattern[2], close = from.pattern[3];
    size_t size = bytes_left(matcher, from.at);
    size_t unclosed = size && *from.at == open;
    for (size_t i = 1; unclosed && i < size; i++) {
        sandbox_spend(matcher->box, 1);
        if (from.at[i] != close) {
            unclosed += from.at[i] == open;
        } else if (--unclosed == 0) {
            return (struct cursor){from.at + i + 1, from.pattern + 4};
        }
    }
    return (struct cursor){0};
}

// %f[set]. Beyond either end, the subject counts as a NUL.
static struct cursor pass_frontier(const struct matcher *matcher, struct cursor from) {
    if (from.pattern[2] != '[') {
        refuse(matcher, "missing '[' after '%f' in pattern");
    }
    struct item set = read_item(matcher, from.pattern + 2);
    uint8_t before = from.at == matcher->subject.data ? 0 : from.at[-1];
    bool enters = !in_set(matcher, set, before) && in_set(matcher, set, *from.at);
    return (struct cursor){enters ? from.at : NULL, set.end};
}

// %1 to %9
static struct cursor pass_repeat(const struct matcher *matcher, struct cursor from) {
    int index = from.pattern[1] - '1';
    if (index < 0 || index >= matcher->capture_count ||
        matcher->captures[index].kind == CAPTURE_OPEN) {
        refuse(matcher, "invalid capture index");
    }
    struct capture capture = matcher->captures[index];
    size_t size = capture.text.size;
    if (capture.kind == CAPTURE_POSITION || size > bytes_left(matcher, from.at)) {
        return (struct cursor){0};
    }
    sandbox_spend_bytes(matcher->box, size);
    bool same = bytes_equal(capture.text, bytes_of(from.at, size));
    return (struct cursor){same ? from.at + size : NULL, from.pattern + 2};
}

static const uint8_t *try_rest(struct matcher *matcher, const uint8_t *at, const uint8_t *pattern);

static const uint8_t *open_capture(struct matcher *matcher, struct cursor from) {
    if (matcher->capture_count == LUA_MAXCAPTURES) {
        refuse(matcher, "too many captures");
    }
    bool position = from.pattern[1] == ')';
    matcher->captures[matcher->capture_count++] =
        (struct capture){position ? CAPTURE_POSITION : CAPTURE_OPEN, bytes_of(from.at, 0)};
    const uint8_t *end = try_rest(matcher, from.at, from.pattern + 1 + position);
    matcher->capture_count -= !end;
    return end;
}

static const uint8_t *close_capture(struct matcher *matcher, struct cursor from) {
    for (int i = matcher->capture_count; i-- > 0;) {
        struct capture *capture = &matcher->captures[i];
        if (capture->kind == CAPTURE_OPEN) {
            capture->kind = CAPTURE_TEXT;
            capture->text.size = (size_t)(from.at - capture->text.data);
            const uint8_t *end = try_rest(matcher, from.at, from.pattern + 1);
            capture->kind = end ? CAPTURE_TEXT : CAPTURE_OPEN;
            return end;
        }
    }
    refuse(matcher, "invalid pattern capture");
}

// An item that has matched at `at`, and is followed by one of ? * + -. Tries each number of
// repetitions but none, in the order that the sign asks for.
static const uint8_t *try_repetitions(struct matcher *matcher, struct item item,
                                      const uint8_t *at) {
    const uint8_t *rest = item.end + 1;
    const uint8_t *end = NULL;
    size_t count = 1;
    if (*item.end == '-') {
        while (!(end = try_rest(matcher, at + count, rest)) && accepts(matcher, item, at + count)) {
            count++;
        }
        return end;
    }
    while (*item.end != '?' && accepts(matcher, item, at + count)) {
        count++;
    }
    for (; count && !end; count--) {
        end = try_rest(matcher, at + count, rest);
    }
    return end;
}

// Passes one item with its sign, if it has one. A choice that leads to a match gives its end and
// an empty pattern.
static struct cursor pass_item(struct matcher *matcher, struct cursor from) {
    struct item item = read_item(matcher, from.pattern);
    bool accepted = accepts(matcher, item, from.at);
    uint8_t sign = *item.end;
    if (sign != '?' && sign != '*' && sign != '+' && sign != '-') {
        return (struct cursor){accepted ? from.at + 1 : NULL, item.end};
    }
    const uint8_t *end = accepted && sign == '-' ? try_rest(matcher, from.at, item.end + 1) : NULL;
    if (accepted && !end) {
        end = try_repetitions(matcher, item, from.at);
    }
    if (end || sign == '+' || (accepted && sign == '-')) {
        return (struct cursor){end, (const uint8_t *)""};
    }
    return (struct cursor){from.at, item.end + 1};
}

static const uint8_t *match_rest(struct matcher *matcher, struct cursor cursor) {
    while (cursor.at && *cursor.pattern) {
        uint8_t first = cursor.pattern[0], second = cursor.pattern[1];
        if (first == '(') {
            return open_capture(matcher, cursor);
        }
        if (first == ')') {
            return close_capture(matcher, cursor);
        }
        if (first == '$' && !second) {
            return bytes_left(matcher, cursor.at) ? NULL : cursor.at;
        }
        if (first == '%' && second == 'b') {
            cursor = pass_balanced(matcher, cursor);
        } else if (first == '%' && second == 'f') {
            cursor = pass_frontier(matcher, cursor);
        } else if (first == '%' && isdigit(second)) {
            cursor = pass_repeat(matcher, cursor);
        } else {
            cursor = pass_item(matcher, cursor);
        }
    }
    return cursor.at;
}

static const uint8_t *try_rest(struct matcher *matcher, const uint8_t *at, const uint8_t *pattern) {
    if (++matcher->depth > SCRIPT_PATTERN_DEPTH) {
        sandbox_end(matcher->box, SANDBOX_RECURSION);
    }
    sandbox_spend(matcher->box, 1);
    const uint8_t *end = match_rest(matcher, (struct cursor){at, pattern});
    matcher->depth--;
    return end;
}

const uint8_t *pattern_match(struct matcher *matcher, const uint8_t *at, const uint8_t *pattern) {
    matcher->depth = 0;
    matcher->capture_count = 0;
    return try_rest(matcher, at, pattern);
}
