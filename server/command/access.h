// How operations read and change their key, so that versions, limits and replication are
// right in one place. Only for server/command/. A helper that returns false for a failure has set
// `op->result.status`.
#pragma once

#include "server/command/exec.h"

// Looks `op->key` up, and returns whether it is there. It counts for eviction, unless the operation
// has OP_PEEK. The item's value lasts until the next change to the store.
static inline bool exec_read(struct exec *exec, const struct op *op, struct item *item) {
    if (exec->sees_nothing) {
        return false;
    }
    if (op->options & OP_PEEK) {
        return store_peek(exec->store, &op->key, exec->now_ms, item);
    }
    enum store_found found = store_get(exec->store, &op->key, exec->now_ms, item);
    if (found > STORE_HIT) {
        exec->replicate_heat(exec, &op->key, found);
    }
    return found != STORE_MISS;
}

// How many items the operation's slot has in its database.
static inline size_t exec_count(const struct exec *exec, const struct op *op) {
    return exec->sees_nothing ? 0 : store_slot_count(exec->store, op->key.slot, 1U << op->key.db);
}

// Puts an item's version, expiry, flags and length (as `number`) in the result.
static inline void exec_describe(struct op *op, const struct item *item) {
    op->result.version = item->version;
    op->result.expire_ms = item->expire_ms;
    op->result.flags = item->flags;
    op->result.number = (int64_t)item->value.size;
}

// Copies `value` into the result. Call it before any change, since it may give OP_NEEDS_ROOM, and
// on failure return at once.
bool exec_return_value(struct exec *exec, struct op *op, struct bytes value);

// Whether `op->key` may have a value of this size; OP_TOO_LARGE if not.
bool exec_fits(struct exec *exec, struct op *op, size_t value_bytes);

// Stores `item` under `op->key` with a new version, which it sets in `item`, replicates it and
// describes it. If its expiry has passed, removes the key instead. A value that is too large, or
// for which pinned items leave no room, leaves the old one. `item->value` must not point into the
// store.
bool exec_write(struct exec *exec, struct op *op, struct item *item);

// The same for a present key that keeps its value and takes the expiry, flags and state of `item`.
// With `keep_version` it takes `item->version` too. Afterwards `item->value` is valid again, unless
// the key was removed.
bool exec_amend(struct exec *exec, struct op *op, struct item *item, bool keep_version);

// Removes `op->key`, and replicates its absence even if it was already. Returns whether it was
// there.
bool exec_remove(struct exec *exec, const struct op *op);

// Tells the copies that `op->key` is absent.
void exec_replicate_absence(struct exec *exec, const struct op *op);
