// Replication at the owner: the changes that it makes under one hold of a slot's lock.
//
// They are queued for the copies before the lock is released, so every copy gets a slot's changes
// in the owner's order, whichever workers made them. They go in one frame, so a copy applies all
// or none.
#pragma once

#include "server/cluster/base/turn.h"
#include "server/cluster/slots/slot.h"

// One worker's hold on the node's slots. Whoever makes it sets the first two, and zeroes the rest.
struct replicator {
    struct slots *slots;
    struct turn *turn;
    struct buf records; // being written, under one slot's lock
    struct buf changed_keys;
    bool has_queued; // records wait for worker 0 to send them; the worker clears it
};

void replicator_free(struct replicator *replicator);

struct change {
    struct replicator *replicator;
    struct slot *slot;
    unsigned number;
    uint64_t version; // add 1 before each change_item
    // Set for a transaction, which may change one large value many times. The copies then get only
    // each key's last state, so the keys' bytes must last until change_replicate.
    bool folds;
};

// Call before change_item or change_flush. The slot's role must be SLOT_OWNER.
void change_begin(struct change *change, struct replicator *replicator, unsigned number);

// Records a key's state, which is already in the store. NULL means absent.
void change_item(struct change *change, const struct store_key *key, const struct item *item);

// Empties the databases in `db_mask`, and leaves `flush_at_ms` as the delayed flush.
void change_flush(struct change *change, unsigned db_mask, int64_t flush_at_ms);

// Tells the copies that clients read a key. It changes nothing, so it needs no change_begin.
void change_heat(struct change *change, const struct store_key *key);

// Queues all that was recorded for each copy. Nothing is acknowledged yet.
void change_replicate(struct change *change);
