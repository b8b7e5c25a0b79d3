// Runs one operation against the store, on the owner of its slot, with the slot's lock held.
#pragma once

#include "common/rng.h"
#include "server/command/op.h"

// A change to an object or a string, as its copies can repeat it.
struct patch {
    uint64_t base_version;              // of the item that it applies to
    struct bytes changes;               // for object_apply, or a string's new bytes
    size_t offset;                      // of those
    int64_t base_expire_ms;             // a string's
    const struct store_key *moved_from; // that item's key, if the object has had to leave it
};

struct exec {
    struct store *store;
    struct blob_pool *blobs; // for result values
    struct rng *random;
    int64_t now_ms;
    size_t max_value_bytes;
    size_t usual_value_bytes; // what a memcached client may make a value grow to
    // The largest value that the operation may return. For a larger one it changes nothing and
    // gives OP_NEEDS_ROOM.
    size_t room_bytes;
    bool sees_nothing; // the slot is to look empty; only for operations that change no data
    const struct store_glance *glance; // if set, the key as it was read, and the lock is not held
    bool is_upgrading;                 // some member's release has no collections
    struct item *passed_item; // for OP_DUMP or OP_RESTORE within an attempt, in place of its bytes
    // The slot's counter. Each change adds 1 first; a new version of an item is the sum.
    uint64_t *version;
    // Stands for the version of an absent key, so that WATCH sees one that came and went.
    const uint64_t *absent_version;
    const int64_t *flush_at_ms; // the slot's delayed flush, or 0

    // Sends the copies a key's whole state after a change; NULL means absent. A write that finds
    // its key absent and leaves it so sends that too. One whose condition fails on a present key
    // sends nothing.
    void (*replicate)(struct exec *exec, const struct store_key *key, const struct item *item);
    // Likewise, for an item that the copies have had until this change.
    void (*replicate_patch)(struct exec *exec, const struct store_key *key, const struct item *item,
                            const struct patch *patch);
    bool defers_expiry; // its keys are held, so only OP_EXPIRED has passed
    // Called while a key still has the state that is about to change. May be NULL.
    void (*will_change)(struct exec *exec, const struct store_key *key);
    // Tells the copies of a STORE_HIT_WARM or STORE_HIT_HOT, so that they keep the key too.
    void (*replicate_heat)(struct exec *exec, const struct store_key *key, enum store_found hit);
    // Whether every holder has room for a key to take this state. NULL if they always have.
    bool (*has_room)(struct exec *exec, const struct store_key *key, const struct item *item);
    // Empties the slot's databases in `db_mask`, here and on the copies, and leaves `flush_at_ms`
    // as its delayed flush.
    void (*flush)(struct exec *exec, unsigned db_mask, int64_t flush_at_ms);

    // The kinds that the cluster carries out itself.
    void (*run_procedure)(struct exec *exec, struct op *op);
    void (*run_hold)(struct exec *exec, struct op *op);
};

// Fills in `op->result`. The fields of `op` may come from a peer, and are checked.
// The caller handles groups.
void exec_op(struct exec *exec, struct op *op);

// Whether the operation needs only its item and `absent_version`, and so can run on a glance.
bool exec_takes_glance(const struct op *op);
