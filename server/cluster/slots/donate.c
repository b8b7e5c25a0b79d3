// Answers an owner's request to merge.
#include "server/cluster/slots/donate.h"

#include "common/util.h"
#include "server/cluster/slots/hold_changes.h"
#include "server/cluster/slots/order.h"

struct donation {
    struct transfer transfer; // its channel is a reference
    unsigned number;
    uint64_t cursor;
};

// An owner that started the slot empty has a tombstone for all that it removed since. That covers
// the whole time apart only if this node still took part in the round just before.
static bool owner_has_gap(const struct donations *donations, const struct slot *slot,
                          const struct lineage *owner) {
    if (owner->origin == slot->lineage.origin) {
        return false;
    }
    // An outdated node remembers later rounds too, in which its items were not current. A new
    // cluster's 0 is no round at all, so it counts as a gap.
    if (slot->taint == TAINT_OUTDATED &&
        (!owner->created_after || owner->created_after > slot->outdated_after)) {
        return true;
    }
    return owner->created_after && !round_history_has(donations->history, owner->created_after);
}

// Its side's clients may have seen the slot flushed, though nothing has looked at it since. The
// owner must get that as a flush in the past, and not as one that is still to be carried out.
static void flush_if_due(const struct replicator *replicator, unsigned number) {
    struct lineage *lineage = &replicator->slots->all[number].lineage;
    if (lineage_flush_is_due(lineage, replicator->turn->now_ms)) {
        store_slot_clear(replicator->slots->store, number, 1);
        lineage_note_flush(lineage, 1, 0, lineage->version + 1);
    }
}

void donations_add(struct donations *donations, struct channel *channel,
                   const Ringcache__Peer__SlotOrder *order) {
    struct slot *slot = &donations->replicator->slots->all[order->slot];
    struct lineage owner;
    if (!order_read_lineage(channel, order, &owner)) {
        return;
    }
    uint64_t fork = lineage_fork(&owner, &slot->lineage);
    if (slot->lineage.version > fork) {
        flush_if_due(donations->replicator, order->slot);
        holds_abandon(donations->replicator->slots, order->slot);
    }
    Ringcache__Peer__SlotOrder begin = order_of(ORDER(DONATION_BEGIN));
    begin.outdated = slot->taint == TAINT_OUTDATED;
    begin.owner_gap = owner_has_gap(donations, slot, &owner);
    bool owner_will_flush = owner.flush_at_ms != 0;
    lineage_clear(&owner);
    slot->source = 0;
    order_send(channel, order->slot, begin, &slot->lineage);
    // An outdated donor can only fill holes, and none is safe to fill after a gap. Nor is one in
    // database 0, if the donor's delayed flush of that would be lost.
    unsigned skipped_dbs = begin.outdated && slot->lineage.flush_at_ms && !owner_will_flush ? 1 : 0;
    if (slot->lineage.version <= fork || (begin.outdated && begin.owner_gap)) {
        order_send(channel, order->slot, order_of(ORDER(DONATION_END)), &slot->lineage);
        return;
    }
    // A write that ran here may yet be sent again to the owner. The merge may or may not keep its
    // effect, so it must neither run again nor be confirmed.
    transfer_receipts(donations->replicator, channel, order->slot, false);
    donations->all = must_realloc(donations->all, (donations->count + 1) * sizeof(struct donation));
    donations->all[donations->count++] = (struct donation){
        {donations->replicator, channel_retain(channel), RECORD_DONATED, fork, skipped_dbs},
        order->slot,
        0};
}

// Returns true when the donation is complete.
static bool send_some(struct donation *donation, int64_t *budget_bytes) {
    struct slots *slots = donation->transfer.replicator->slots;
    store_lock(slots->store, donation->number);
    bool done =
        transfer_items(&donation->transfer, donation->number, &donation->cursor, budget_bytes);
    if (done) {
        order_send(donation->transfer.channel, donation->number, order_of(ORDER(DONATION_END)),
                   &slots->all[donation->number].lineage);
    }
    store_unlock(slots->store, donation->number);
    return done;
}

void donations_send(struct donations *donations, int64_t *budget_bytes) {
    size_t kept = 0;
    for (size_t i = 0; i < donations->count; i++) {
        if (send_some(&donations->all[i], budget_bytes)) {
            channel_release(donations->all[i].transfer.channel);
        } else {
            donations->all[kept++] = donations->all[i];
        }
    }
    donations->count = kept;
}

void donations_cancel(struct donations *donations) {
    for (size_t i = 0; i < donations->count; i++) {
        channel_release(donations->all[i].transfer.channel);
    }
    free(donations->all);
    donations->all = NULL;
    donations->count = 0;
}
