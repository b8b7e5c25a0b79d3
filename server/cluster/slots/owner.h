// An owner's side of a slot: what taking charge of it (promote.h) and moving it (handover.h) share.
// Only for worker 0, with the slot's lock held.
#pragma once

#include "server/cluster/slots/change.h"
#include "server/cluster/slots/order.h"
#include "server/cluster/slots/plan.h"

// One slot, and its targets: the holders that the ring wants for it, the owner first.
struct owned_slot {
    struct replicator *replicator;
    struct slots *slots;
    const struct plan *plan;
    struct slot *slot;
    unsigned number;
    const uint16_t *targets;
    unsigned target_count; // 0 when every member is leaving
};

// It lasts as long as `plan`.
struct owned_slot owned_slot_of(struct replicator *replicator, const struct plan *plan,
                                unsigned number);

// NULL if that target is this node.
static inline struct channel *owner_target(const struct owned_slot *owned, unsigned index) {
    return owned->plan->channels[owned->targets[index]];
}

bool owner_is_target(const struct owned_slot *owned, const struct channel *channel);

// Whether each target is this node or a whole copy.
bool owner_has_whole_targets(const struct owned_slot *owned);

// Whether this node is the slot's first target, or there is none.
bool owner_stays(const struct owned_slot *owned);

// Sends an order, and puts the copy in the stage that goes with it.
void owner_order(const struct owned_slot *owned, struct copy *copy,
                 Ringcache__Peer__SlotOrder__Kind kind);

// A REFRESH that asks a copy at `version` for the items that this node lacks: see offer.h.
void owner_order_offer(const struct owned_slot *owned, struct copy *copy, uint64_t version);

// Sets STATUS_BUSY and STATUS_SHORT, and slots.copied_keys.
void owner_update_status(const struct owned_slot *owned);
