// Runs an operation, or a group, on the owner of its slot, and passes the changes to the copies.
#pragma once

#include "server/cluster/link/codec.h"

struct cluster_worker;

// How many operations have their cache misses overlapped.
enum {
    SERVE_BATCH = 32
};

// Hashes the keys of an operation whose slot is set.
void serve_prepare(struct cluster_worker *lane, struct op *op);

// Starts fetching the items of up to SERVE_BATCH prepared operations.
void serve_prefetch(struct cluster_worker *lane, struct op *const *ops, size_t count);

// With BOUNCE_NONE the operation ran. If `route.acks_due` is then above 0, it waits for its copies,
// and acks.c completes it. With BOUNCE_NEEDS_ROOM, `result.number` is the room that it needs.
enum bounce serve(struct cluster_worker *lane, struct op *op);

// Answers an OP_ASK.
void serve_question(struct cluster_worker *lane, struct op *op);

// Whether the operation, or any in its group, is more than a read.
bool serve_changes_data(const struct op *op);

// Whether the operation and its group may be sent again when their outcome is unknown.
bool serve_may_repeat(const struct op *op);

// Replaces the results of the operation and its group.
void serve_set_status(struct op *op, enum op_status status);

// Makes a copy of `value` the result's value.
void serve_keep_value(struct cluster_worker *lane, struct op *op, struct bytes value);
