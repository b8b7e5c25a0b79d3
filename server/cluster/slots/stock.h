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

// Takes the next step with the slot's first target, a whole copy. Returns true once it has every
// item that fits there, and will shed none.
bool stock_prepare_heir(const struct owned_slot *owned);

// Whether the slot stays here, because pinned items do not fit its heir. It is wanted again when
// the heir tells of room.
bool stock_waits_for_room(const struct owned_slot *owned);

// Sets slots.copied_keys, and STATUS_PINNED_SHORT.
void stock_count_copied(struct slots *slots, unsigned number);
