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
    if (exec->glance) {
        if (exec->glance->is_found) {
            *item = exec->glance->item;
        }
        return exec->glance->is_found;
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
    op->result.version = op_version_of(op, item);
    op->result.expire_ms = item->expire_ms;
    op->result.flags = item->flags;
    op->result.number = (int64_t)item_bytes(item);
}

// Copies `value` into the result. Call it before any change, since it may give OP_NEEDS_ROOM, and
// on failure return at once.
bool exec_return_value(struct exec *exec, struct op *op, struct bytes value);

// Whether `op->key` may have a value of this size; OP_TOO_LARGE if not.
bool exec_fits(struct exec *exec, struct op *op, size_t value_bytes);

// The same for a value that a memcached client adds to.
bool exec_fits_memcached(struct exec *exec, struct op *op, size_t value_bytes);

// Stores `item` under `op->key` with a new version, which it sets in `item`, replicates it and
// describes it. If its expiry has passed, removes the key instead. A value that is too large, or
// for which pinned items leave no room, leaves the old one. Neither `item->value` nor
// `item->object` may be the store's. The object is cloned, and the copies get all of it; the caller
// frees its own with store_free_object. A collection is not bound by --max-value.
// The item gets the CAS token `cas`, unless that is 0. Only a string may have one.
bool exec_write_with_cas(struct exec *exec, struct op *op, struct item *item, uint64_t cas);

// The same with the token that the operation chooses, if any.
static inline bool exec_write(struct exec *exec, struct op *op, struct item *item) {
    return exec_write_with_cas(exec, op, item, op->options & OP_SET_CAS ? op->new_cas : 0);
}

// The same for a present key that keeps its value and takes the expiry, flags and state of `item`.
// With `keep_version` it takes `item->version` too; without, it loses any chosen token. Afterwards
// `item->value` is valid again, unless the key was removed.
bool exec_amend(struct exec *exec, struct op *op, struct item *item, bool keep_version);

// Writes `bytes` into the string `item` from `offset`, after zeros if that is past its end, and
// clears its state. `item` is the store's, or an empty one for a key that is absent. Otherwise like
// exec_write.
bool exec_splice(struct exec *exec, struct op *op, struct item *item, size_t offset,
                 struct bytes bytes);

// Call before changing the object of a present item in place, by which it grows by about
// `growth_bytes` at most. If this fails, leave the object as it is. Otherwise end with exec_patch,
// or exec_write if it has been packed, or exec_remove if it is empty or broken; or with nothing if
// it turned out not to change.
bool exec_prepare_change(struct exec *exec, struct op *op, const struct item *item,
                         size_t growth_bytes);

// Gives the item whose object has changed a new version, sends `changes` to the copies, and
// describes it. The object may be gone afterwards, so make the reply first.
bool exec_patch(struct exec *exec, struct op *op, struct item *item, struct bytes changes);

// Moves a present item with an object from `op->key` to `target`'s, which has the same slot.
bool exec_move_object(struct exec *exec, const struct op *op, struct op *target, struct item *item);

// Removes `op->key`, and tells the copies even if it was absent already. Returns whether it was
// there.
bool exec_remove(struct exec *exec, const struct op *op);

// Tells the copies that `op->key` is absent.
void exec_replicate_absence(struct exec *exec, const struct op *op);
