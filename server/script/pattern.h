// Matches Lua 5.1's patterns, paying for every step, since some patterns take exponential time.
// It runs inside Lua, and raises an error when it comes to a malformed part of a pattern.
#pragma once

#include "server/script/sandbox.h"

enum capture_kind {
    CAPTURE_OPEN,
    CAPTURE_TEXT,
    CAPTURE_POSITION,
};

struct capture {
    enum capture_kind kind;
    struct bytes text;
};

// It borrows the subject and the pattern, which are Lua strings and so have a NUL after them.
struct matcher {
    struct sandbox *box;
    struct bytes subject;
    int depth;
    int capture_count;
    struct capture captures[LUA_MAXCAPTURES];
};

// Matches at exactly `at`. Returns where the match ends, or NULL. The pattern ends at its first
// NUL, and a ^ at its start is not special.
const uint8_t *pattern_match(struct matcher *matcher, const uint8_t *at, const uint8_t *pattern);
