// One key on its way from the source to ringcache, and the types that it may have.
#pragma once

#include "deploy/ringctl/import/resp.h"

enum {
    // The most that one command adds to a collection, unless a single element is larger.
    PIECE_ELEMENTS = 1000,
    PIECE_BYTES = 1024 * 1024,
};

// The commands are Redis's. Those that read are formats for resp_send, which start with the key.
struct key_type {
    const char *name;    // as TYPE gives it
    const char *measure; // gives a string's bytes, or a collection's elements
    const char *read_all;
    const char *scan;  // reads a piece by cursor and count; or else
    const char *range; // by first and last rank
    const char *add;   // NULL for a string
    unsigned width;    // the words of one element
    bool score_last;   // is read as member and score, but added as score and member
};

// NULL for a type that ringcache lacks.
const struct key_type *key_type_named(struct bytes name);

// Borrowed strings from a reply: a whole number of elements.
struct elements {
    const struct key_type *type;
    redisReply *const *words;
    size_t word_count;
};

// Returns false if `reply` is not an array of such elements.
bool elements_of(const struct key_type *type, const redisReply *reply, struct elements *elements);

size_t elements_bytes(struct elements elements);
size_t elements_largest_word(struct elements elements);

// Takes one piece off the front of *rest.
struct elements elements_take_piece(struct elements *rest);

// Queues a command of the words in `head`, and then the elements in the order that `add` takes.
void elements_send(struct resp *resp, const struct bytes *head, size_t head_count,
                   struct elements elements);

// It borrows all that it points to.
struct entry {
    struct bytes key;
    int64_t expires_ms;       // on the monotonic clock; 0 for never
    struct elements elements; // a collection of one piece; or else, with no type, a string:
    struct bytes value;
    uint32_t flags;
};

// The expiry of a key that had `ttl_ms` left at `asked_ms`, or has none if that is negative.
// Counting from the question and not the answer keeps the copy from outliving the original.
static inline int64_t entry_expiry(int64_t asked_ms, long long ttl_ms) {
    return ttl_ms < 0 ? 0 : asked_ms + (ttl_ms < INT64_MAX / 4 ? ttl_ms : INT64_MAX / 4);
}
