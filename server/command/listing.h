// Writes elements into a RESP reply. Once the reply has passed a limit it only measures them, so
// that a reply which needs more room is built just once.
#pragma once

#include "server/collection/collection.h"
#include "server/command/resp_put.h"

// What is shown of each element.
enum listing_shape {
    SHOW_NAME,
    SHOW_VALUE,  // a hash's value, or a score
    SHOW_BOTH,   // one after the other
    SHOW_PAIR,   // the same in RESP2, and an array of the two in RESP3
    SHOW_STRINGS // both, with a score as a bulk string even in RESP3
};

// The maker sets the first three, and zeroes the rest.
struct listing {
    struct buf *out; // borrowed
    bool resp3;
    size_t limit_bytes;
    size_t least_unwritten_bytes, most_unwritten_bytes;
};

// Starts an array of `count` elements.
void listing_open(struct listing *listing, enum listing_shape shape, size_t count);

// Returns false once the reply is sure to pass OP_MAX_REPLY_BYTES, when more would be wasted.
bool listing_add(struct listing *listing, enum item_type type, enum listing_shape shape,
                 const struct element *element);
void listing_add_walk(struct listing *listing, enum listing_shape shape, struct walk *walk);

// If the reply passes OP_MAX_REPLY_BYTES, replaces it with an error and returns false.
bool listing_check_size(struct listing *listing);
