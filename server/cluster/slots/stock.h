// What a whole copy has of its slot. It has no stale item, but in a full cache it sheds most of
// them.
//
// It then tells its owner how many are left, and how much room it has. The owner refills it once
// the rest would fit, and before it hands the slot over, so that no key is lost on the way. This is
// the owner's side, and census.h the copy's. Only for worker 0, with the slot's lock held.
#pragma once

#include "server/cluster/slots/owner.h"
#include "server/cluster/slots/record.h"

enum stock_flag {
    STOCK_LACKS = 1 << 0,
    STOCK_ANSWERS = 1 << 1, // an ASK_STOCK
    STOCK_LACKS_PINNED = 1 << 2,
};

// Takes a STOCK.
void stock_take_count(struct replicator *replicator, struct channel *channel,
                      const struct peer_record *record);

// Sends some more of a refill.
void stock_refill(const struct owned_slot *owned, struct copy *copy, int64_t *budget_bytes);

bool stock_is_refilling(const struct slot *slot);

// What the targets, all whole copies, have. Before a copy is dropped they must have every pinned
// item. Before a handover the heir must have every item, and shed none.
enum targets_state {
    TARGETS_READY,
    TARGETS_OTHER_FULL, // the heir is ready, if there is one, but pinned items do not fit another
    TARGETS_HEIR_FULL,
    TARGETS_PENDING,
};

// Takes the next step with each target.
enum targets_state stock_prepare_targets(const struct owned_slot *owned);

// Leaves the slot as it is, and tells its copies so. It is wanted again when one tells of room.
void stock_park(const struct owned_slot *owned);

// Sets slots.copied_keys, and STATUS_PINNED_SHORT.
void stock_count_copied(struct slots *slots, unsigned number);
