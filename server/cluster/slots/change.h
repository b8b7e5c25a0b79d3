// Replication at the owner: the changes that it makes under one hold of a slot's lock.
//
// They are queued for the copies before the lock is released, so every copy gets a slot's changes
// in the owner's order, whichever workers made them. They go in one frame, so a copy applies all
// or none.
#pragma once

#include "server/cluster/base/turn.h"
#include "server/cluster/slots/record.h"
#include "server/cluster/slots/slot.h"

// One worker's hold on the node's slots. Whoever makes it sets the first two, and zeroes the rest.
struct replicator {
    struct slots *slots;
    struct turn *turn;
    struct buf records; // being written, under one slot's lock
    struct buf changed_keys, key_bytes;
    bool has_queued; // worker 0 has records to send, or a wanted slot to move; the worker clears it
};

void replicator_free(struct replicator *replicator);

struct change {
    struct replicator *replicator;
    struct slot *slot;
    unsigned number;
    uint64_t version; // add 1 before each change_item
    // Set for a transaction, which may change one large value many times. The copies then get only
    // the last state of each key that has no object.
    bool folds;
    bool is_unadmitted; // nobody has made sure that the copies have room for its pinned items
    uint64_t put_bytes; // see room.h
    uint64_t origin;    // of the operation that makes it
};

// Call before change_item or change_flush. The slot's role must be SLOT_OWNER.
void change_begin(struct change *change, struct replicator *replicator, unsigned number);

// Records a key's state, which is already in the store. NULL means absent.
void change_item(struct change *change, const struct store_key *key, const struct item *item);

// Likewise for an item that has had `changes` since `base_version`, at `offset` if it is a string;
// or for an object that has come unchanged from the key `moved_from`, unless that is NULL.
void change_patch(struct change *change, const struct store_key *key, const struct item *item,
                  uint64_t base_version, struct bytes changes, size_t offset,
                  const struct store_key *moved_from);

// Whether an item with no object may go as a patch. Until now it expired at `base_expire_ms`.
bool change_may_patch(const struct change *change, const struct item *item, int64_t base_expire_ms);

void change_add_record(struct change *change, const struct peer_record *record);

// What change_take_back needs to know of a slot, from before anything is recorded.
struct change_mark {
    uint64_t version;
    bool term_is_unused;
};

static inline struct change_mark change_mark(const struct change *change) {
    return (struct change_mark){change->slot->lineage.version, change->slot->term_is_unused};
}

// Forgets the items and patches that were recorded, once the store is as it was.
void change_take_back(struct change *change, struct change_mark mark);

// Empties the databases in `db_mask`, and leaves `flush_at_ms` as the delayed flush.
void change_flush(struct change *change, unsigned db_mask, int64_t flush_at_ms);

// A whole change, replicated, that empties the databases in `db_mask`. A delayed flush that is not
// yet due stays.
void change_flush_now(struct replicator *replicator, unsigned number, unsigned db_mask);

// A delayed flush is carried out by whatever first looks at the slot after its time. Most reads
// leave the struct slot alone, whose cache line another worker may be writing to.
static inline void change_flush_if_due(struct replicator *replicator, unsigned number) {
    const struct slots *slots = replicator->slots;
    if (slots->has_delayed_flushes &&
        lineage_flush_is_due(&slots->all[number].lineage, replicator->turn->now_ms)) {
        change_flush_now(replicator, number, 1);
    }
}

// Looks at every open slot, for clients that cache keys and so read none. Call with no lock held.
void change_flush_all_due(struct replicator *replicator);

// Tells the copies that clients read a key. It changes nothing, so it needs no change_begin.
void change_heat(struct change *change, const struct store_key *key, enum store_found hit);

// Notes that a donor's changes follow: see lineage.donor_term.
void change_donor(struct change *change, const struct lineage *donor);

// Keeps the receipt of the write that made these changes, if any, and sends it along with them.
void change_receipt(struct change *change, struct write_id id, struct bytes outcome);

// Queues all that was recorded for each copy. Nothing is acknowledged yet.
void change_replicate(struct change *change);
