// Runs an operation, or a group, on the owner of its slot, and passes the changes to the copies.
// Only for the router's thread, with no lock held, but for serve_keep_value.
#pragma once

#include "server/cluster/route/router.h"

// How many operations have their cache misses overlapped.
enum {
    SERVE_BATCH = 32
};

// Hashes the keys of an operation whose slot is set.
void serve_prepare(struct router *router, struct op *op);

// Starts fetching the items of up to SERVE_BATCH prepared operations.
void serve_prefetch(struct router *router, struct op *const *ops, size_t count);

// With BOUNCE_NONE the operation ran. If its `acks_due` is then above 0, it waits for its copies,
// and acks.c completes it. With BOUNCE_NEEDS_ROOM, `result.number` is the room that it needs.
enum bounce serve(struct router *router, struct op *op);

// Answers an OP_ASK.
void serve_question(struct router *router, struct op *op);

// Makes a copy of `value` the result's value, which op_release frees. A lock may be held.
void serve_keep_value(struct router *router, struct op *op, struct bytes value);
