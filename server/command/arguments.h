// Reads the arguments of a command on a collection, with Redis's rules and its words for mistakes.
// A function that returns false for a mistake has written the error reply.
#pragma once

#include "server/command/resp_put.h"

// It borrows what it points to.
struct arguments {
    const struct bytes *at;
    size_t count;
    struct buf *errors;
};

// Takes a bulk string off the front of `input`, which may come from a peer. Returns false if it
// does not start with one.
bool arguments_take_bulk(struct bytes *input, struct bytes *string);

// Whether there is such an argument, and it is `word`, which is in lower case, in any case.
bool argument_is(const struct arguments *args, size_t index, const char *word);

// These two return false. The message has no prefix.
bool arguments_fail(const struct arguments *args, const char *message);
bool arguments_fail_syntax(const struct arguments *args);

bool argument_integer(const struct arguments *args, size_t index, int64_t *number);

// An integer of at least `least`. Anything else gives `message`.
bool argument_at_least(const struct arguments *args, size_t index, int64_t least, int64_t *number,
                       const char *message);

// How many elements to pop.
bool argument_count(const struct arguments *args, size_t index, int64_t *count);

// A score or a weight: what number_parse_float takes, as a double. Anything else gives `message`.
bool argument_score(const struct arguments *args, size_t index, double *score, const char *message);

// One end of a range of scores, for which Redis also takes leading space, no digits at all, and
// what is out of range. It writes no error.
bool arguments_parse_bound(struct bytes text, double *score);

bool argument_cursor(const struct arguments *args, size_t index, uint64_t *cursor);
