// Compares an owned slot with its targets, and gives its copies orders.
#include "server/cluster/slots/owner.h"

#include "server/cluster/slots/hold_changes.h"
#include "server/cluster/slots/stock.h"
#include "server/cluster/slots/transfer.h"

#include <assert.h>

// Which receipts follow an order. A copy that is being refreshed can be promoted half-way, with or
// without the effect of a write that it had missed. So until END it learns only that the write may
// have run.
enum sent_receipts {
    NO_RECEIPTS,
    BARE_RECEIPTS,
    WHOLE_RECEIPTS,
};

static const struct {
    enum copy_stage stage;
    bool with_lineage;
    enum sent_receipts receipts;
} ORDERS[] = {
    [ORDER(BEGIN)] = {COPY_SYNCING, false, WHOLE_RECEIPTS},
    [ORDER(REFRESH)] = {COPY_SYNCING, false, BARE_RECEIPTS},
    [ORDER(END)] = {COPY_CONFIRMING, true, WHOLE_RECEIPTS},
    [ORDER(ADOPT)] = {COPY_CONFIRMING, true, WHOLE_RECEIPTS},
    [ORDER(DROP)] = {COPY_DROPPING, false, NO_RECEIPTS},
    [ORDER(DONATE)] = {COPY_DONATING, true, NO_RECEIPTS},
};

struct owned_slot owned_slot_of(struct replicator *replicator, const struct plan *plan,
                                unsigned number) {
    const struct ring *ring = plan->view->ring;
    unsigned count = ring_holder_count(ring);
    return (struct owned_slot){.replicator = replicator,
                               .slots = replicator->slots,
                               .plan = plan,
                               .slot = &replicator->slots->all[number],
                               .number = number,
                               .targets = count ? ring_holders(ring, number) : NULL,
                               .target_count = count};
}

bool owner_is_target(const struct owned_slot *owned, const struct channel *channel) {
    for (unsigned i = 0; i < owned->target_count; i++) {
        if (owner_target(owned, i) == channel) {
            return true;
        }
    }
    return false;
}

bool owner_has_whole_targets(const struct owned_slot *owned) {
    for (unsigned i = 0; i < owned->target_count; i++) {
        const struct channel *channel = owner_target(owned, i);
        const struct copy *copy = slot_find_copy(owned->slot, channel);
        if (channel && (!copy || copy->stage != COPY_WHOLE)) {
            return false;
        }
    }
    return true;
}

bool owner_stays(const struct owned_slot *owned) {
    return !owned->target_count || !owner_target(owned, 0);
}

static void give(const struct owned_slot *owned, struct copy *copy,
                 Ringcache__Peer__SlotOrder order) {
    Ringcache__Peer__SlotOrder__Kind kind = order.kind;
    assert(slot_role(owned->slots, owned->number) == SLOT_OWNER);
    order_send(copy->channel, owned->number, order,
               ORDERS[kind].with_lineage ? &owned->slot->lineage : NULL);
    if (ORDERS[kind].receipts != NO_RECEIPTS) {
        transfer_receipts(owned->replicator, copy->channel, owned->number,
                          ORDERS[kind].receipts == WHOLE_RECEIPTS);
    }
    if (ORDERS[kind].stage == COPY_SYNCING) {
        holds_transfer(owned->replicator, copy->channel, owned->number);
    }
    copy->is_refreshing = kind == ORDER(REFRESH);
    copy->frame = channel_last_frame(copy->channel);
    copy_set_stage(copy, ORDERS[kind].stage);
}

void owner_order(const struct owned_slot *owned, struct copy *copy,
                 Ringcache__Peer__SlotOrder__Kind kind) {
    give(owned, copy, order_of(kind));
}

void owner_order_offer(const struct owned_slot *owned, struct copy *copy, uint64_t version) {
    Ringcache__Peer__SlotOrder order = order_of(ORDER(REFRESH));
    order.offer_at_version = version;
    give(owned, copy, order);
}

void owner_update_status(const struct owned_slot *owned) {
    const struct slot *slot = owned->slot;
    unsigned whole = slot_count_copies(slot, COPY_WHOLE);
    bool no_extra_copy =
        whole == slot->copy_count && (!owned->target_count || whole + 1 == owned->target_count);
    bool in_place = slot->merge_stage == MERGE_NONE && owner_stays(owned) &&
                    owner_has_whole_targets(owned) && no_extra_copy && !stock_is_refilling(slot);
    stock_count_copied(owned->slots, owned->number);
    slot_set_status(owned->slots, owned->number, STATUS_BUSY,
                    !in_place && !(slot_status(owned->slots, owned->number) & STATUS_PARKED));
    slot_set_status(owned->slots, owned->number, STATUS_SHORT, whole + 1 < owned->target_count);
}
