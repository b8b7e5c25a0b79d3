// Runs one operation against the store, on the owner of its slot, with the slot's lock held.
#pragma once

#include "server/command/op.h"

struct exec {
    struct store *store;
    struct blob_pool *blobs; // for result values
    int64_t now_ms;
    size_t max_value_bytes;
    // The largest value that the operation may return. For a larger one it changes nothing and
    // gives OP_NEEDS_ROOM.
    size_t room_bytes;
    // The slot's counter. Each change adds 1 first; a new version of an item is the sum.
    uint64_t *version;
    // Stands for the version of an absent key, so that WATCH sees one that came and went.
    const uint64_t *absent_version;

    // Reports the whole state of a key after a change, for the copies; NULL means absent.
    // A write that finds its key absent and leaves it so reports that too, because a copy may still
    // have what the owner evicted. A write whose condition fails on a present key reports nothing.
    void (*changed)(struct exec *exec, const struct store_key *key, const struct item *item);
    // Reports a STORE_HIT_WARMED.
    void (*warmed)(struct exec *exec, const struct store_key *key);
};

// Fills in `op->result`. The fields of `op` may come from a peer, and are checked.
// The caller handles groups, OP_SLOT_FLUSH and OP_ASK.
void exec_op(struct exec *exec, struct op *op);
