// The steps, in order: merge what was apart, add copies, drop copies, and change the owner.
#include "server/cluster/slots/handover.h"

#include "server/cluster/slots/merge.h"
#include "server/cluster/slots/stock.h"
#include "server/cluster/slots/transfer.h"

#include <assert.h>

enum {
    ORDER_COST_BYTES = 256, // so that empty slots use up a turn's budget too
    HUGE_SLOT_KEYS = 200 * 1000,
};

// A syncing copy gets the slot's changes as well as its items. An item is read under the lock and
// queued in sequence with the changes, so the copy never sees an older state after a newer.
static void advance_copies(const struct owned_slot *owned, int64_t *budget_bytes) {
    for (unsigned i = owned->slot->copy_count; i-- > 0;) {
        struct copy *copy = &owned->slot->copies[i];
        struct transfer transfer = {
            .replicator = owned->replicator, .channel = copy->channel, .kind = RECORD_COPIED};
        bool acked = channel_has_acked(copy->channel, copy->frame);
        if (copy->stage == COPY_SYNCING &&
            transfer_items(&transfer, owned->number, &copy->cursor, budget_bytes)) {
            owner_order(owned, copy, ORDER(END));
            tally_add(&owned->slots->sent, 1);
            *budget_bytes -= ORDER_COST_BYTES;
        } else if (copy->stage == COPY_CONFIRMING && acked) {
            copy_set_stage(copy, COPY_WHOLE);
        } else if (copy->stage == COPY_DROPPING && acked) {
            slot_remove_copy(owned->slot, copy);
        } else if (copy->stock.is_refilling) {
            stock_refill(owned, copy, budget_bytes);
        }
    }
}

static bool all_whole_or_retired(const struct slot *slot) {
    return slot_count_copies(slot, COPY_WHOLE) + slot_count_copies(slot, COPY_RETIRED) ==
           slot->copy_count;
}

// A merge judges only the keys that the owner or a donor has. A copy may have others, which the
// owner evicted and the donor's side has removed since. So a merge that brought changes replaces
// the copies. A refresh walks the slot in one go at the copy, so a huge one starts afresh instead.
static void confirm_merge(const struct owned_slot *owned) {
    struct slot *slot = owned->slot;
    bool is_huge =
        store_slot_count(owned->slots->store, owned->number, STORE_ALL_DATABASES) > HUGE_SLOT_KEYS;
    Ringcache__Peer__SlotOrder__Kind replace = is_huge ? ORDER(BEGIN) : ORDER(REFRESH);
    Ringcache__Peer__SlotOrder__Kind order = slot->lineage.donor_term ? replace : ORDER(ADOPT);
    slot->lineage.donor_term = slot->lineage.donor_version = 0; // on a copy, at its END
    slot->merge_stage = MERGE_CONFIRMING;
    bus_post_flush(owned->slots->readers.bus, FLUSH_BY_CLUSTER); // reads see the result from now on
    for (unsigned i = 0; i < slot->copy_count; i++) {
        if (slot->copies[i].stage == COPY_WHOLE) {
            owner_order(owned, &slot->copies[i], order);
        }
    }
}

// The donors let go only once the copies have confirmed the result. Until then, if this node dies,
// the next owner can merge them again.
static void advance_merge(const struct owned_slot *owned, int64_t *budget_bytes) {
    struct slot *slot = owned->slot;
    assert(!slot_is_open(owned->slots, owned->number));
    merge_step(owned, budget_bytes);
    if (slot->merge_stage == MERGE_COLLECTING && all_whole_or_retired(slot)) {
        confirm_merge(owned);
    }
    if (slot->merge_stage == MERGE_CONFIRMING && all_whole_or_retired(slot)) {
        for (unsigned i = 0; i < slot->copy_count; i++) {
            struct copy *copy = &slot->copies[i];
            if (copy->stage == COPY_RETIRED) {
                owner_order(owned, copy,
                            owner_is_target(owned, copy->channel) ? ORDER(BEGIN) : ORDER(DROP));
            }
        }
        slot->merge_stage = MERGE_NONE;
        slot_set_status(owned->slots, owned->number, STATUS_OPEN, true);
    }
}

// The slot closes until every other copy has all its changes, so that none arrives after the new
// owner's first. The new owner needs no such wait: TAKE follows them on the same channel.
// Returns true once it is handed over.
static bool hand_over(const struct owned_slot *owned) {
    struct slot *slot = owned->slot;
    assert(slot_count_copies(slot, COPY_WHOLE) == slot->copy_count);
    assert(slot->copy_count <= RING_MAX_COPIES);
    bool closes_now = slot_is_open(owned->slots, owned->number);
    slot_set_status(owned->slots, owned->number, STATUS_OPEN, false);
    struct channel *successor = owner_target(owned, 0);
    uint64_t ids[RING_MAX_COPIES + 1] = {owned->slots->config->id};
    Ringcache__Peer__SlotOrder order = order_of(ORDER(TAKE));
    order.copies = ids;
    order.n_copies = 1;
    bool ready = true;
    for (unsigned i = 0; i < slot->copy_count; i++) {
        struct copy *copy = &slot->copies[i];
        if (copy->channel != successor) {
            copy->frame = closes_now ? channel_last_frame(copy->channel) : copy->frame;
            ready &= channel_has_acked(copy->channel, copy->frame);
            ids[order.n_copies++] = copy->channel->peer_id;
        }
    }
    if (ready) {
        order_send(successor, owned->number, order, NULL);
        slot_step_down(owned->slots, owned->number, successor->session);
    }
    return ready;
}

// Returns how many are neither targets nor on their way out.
static unsigned drop_extra_copies(const struct owned_slot *owned, bool only_leaving) {
    const struct view *view = owned->plan->view;
    unsigned kept = 0;
    for (unsigned i = 0; i < owned->slot->copy_count; i++) {
        struct copy *copy = &owned->slot->copies[i];
        if (copy->stage == COPY_DROPPING || owner_is_target(owned, copy->channel)) {
            continue;
        }
        if (!only_leaving || view->members[view_find(view, copy->channel->peer_id)].leaving) {
            owner_order(owned, copy, ORDER(DROP));
        } else {
            kept++;
        }
    }
    return kept;
}

// Copies are added before any is dropped, and the owner changes last. Writes wait for a copy until
// it has confirmed the drop, since until then a round could promote it.
// Returns true once the slot is handed over.
static bool approach_ring(const struct owned_slot *owned) {
    struct slot *slot = owned->slot;
    for (unsigned i = 0; i < owned->target_count; i++) {
        struct channel *channel = owner_target(owned, i);
        if (channel && !slot_find_copy(slot, channel)) {
            owner_order(owned, slot_add_copy(slot, channel), ORDER(BEGIN));
        }
    }
    bool stays = owner_stays(owned);
    if (!owned->target_count || !owner_has_whole_targets(owned) ||
        (stays && slot->copy_count < owned->target_count)) {
        return false;
    }
    enum targets_state targets = stock_prepare_targets(owned);
    if (targets == TARGETS_PENDING) {
        return false;
    }
    // A target that had no room for pinned items replaces no copy that can stay. But a leaving
    // owner would take more with it than a copy does, so it goes on as soon as its heir is ready.
    bool must_go = owned->slots->owner_leaves[owned->number] && targets == TARGETS_OTHER_FULL;
    unsigned kept = drop_extra_copies(owned, targets != TARGETS_READY && !must_go);
    if (slot_count_copies(slot, COPY_WHOLE) < slot->copy_count || stock_is_refilling(slot)) {
        return false;
    }
    if (kept || targets == TARGETS_HEIR_FULL) {
        stock_park(owned);
        return false;
    }
    return !stays && hand_over(owned);
}

void handover_step(const struct owned_slot *owned, int64_t *budget_bytes) {
    if ((slot_status(owned->slots, owned->number) & (STATUS_ROLE | STATUS_PARKED)) != SLOT_OWNER) {
        return;
    }
    advance_copies(owned, budget_bytes);
    if (owned->slot->merge_stage != MERGE_NONE) {
        advance_merge(owned, budget_bytes);
    }
    if (owned->slot->merge_stage == MERGE_NONE && approach_ring(owned)) {
        return;
    }
    advance_copies(owned, budget_bytes);
    owner_update_status(owned);
}

void handover_suspend(struct slots *slots, unsigned number) {
    if (slot_role(slots, number) == SLOT_OWNER && slots->all[number].merge_stage == MERGE_NONE) {
        slot_set_status(slots, number, STATUS_OPEN, true);
    }
}
