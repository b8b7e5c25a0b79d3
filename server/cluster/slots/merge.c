// Applies the merge rule to each key of a donor, and then to those that only the owner has.
#include "server/cluster/slots/merge.h"

#include "common/util.h"
#include "server/cluster/slots/hold_changes.h"
#include "server/cluster/slots/merge_rule.h"
#include "server/cluster/slots/order.h"
#include "server/cluster/slots/room.h"
#include "server/cluster/slots/transfer.h"

// What a turn's budget is charged for each item that a merge looks at.
enum {
    MARK_COST_BYTES = 8,
    JUDGE_COST_BYTES = 32,
};

struct merge {
    struct lineage donor;
    uint64_t fork;
    bool donor_is_outdated;
    // That side started the slot empty after losing it, and may have lost writes to any key.
    bool owner_gap, donor_gap;
    // The donor has changes of its own, so the owner's items that it lacks are in question. They
    // were marked unseen at the start, and those that the donor does not send stay so.
    bool judges_unseen;
    struct change change;
    int64_t *budget_bytes; // while it judges the unseen
};

void merge_free(struct merge *merge) {
    if (merge) {
        lineage_clear(&merge->donor);
        free(merge);
    }
}

// One of the items may be NULL.
static enum merge_verdict judge(const struct merge *merge, const struct store_key *key,
                                const struct item *owners, const struct item *donors) {
    const struct lineage *own = &merge->change.slot->lineage;
    return merge_judge(&(struct merge_case){
        .owner = {owners, merge->owner_gap || lineage_has_tombstone(own, key, merge->fork)},
        .donor = {donors,
                  merge->donor_gap || lineage_has_tombstone(&merge->donor, key, merge->fork)},
        .fork = merge->fork,
        .donor_is_outdated = merge->donor_is_outdated,
    });
}

static struct copy *find_donor(const struct slots *slots, const struct channel *channel,
                               unsigned number) {
    struct copy *copy = slot_find_copy(&slots->all[number], channel);
    return copy && copy->stage == COPY_DONATING ? copy : NULL;
}

bool merge_takes_from(const struct slots *slots, const struct channel *channel, unsigned number) {
    return find_donor(slots, channel, number) != NULL;
}

void merge_take_item(struct replicator *replicator, const struct channel *channel,
                     const struct peer_record *record) {
    const struct store_key *key = &record->key;
    const struct copy *donor = find_donor(replicator->slots, channel, key->slot);
    if (!donor || !donor->merge) {
        return;
    }
    struct store *store = replicator->slots->store;
    int64_t now_ms = replicator->turn->now_ms;
    struct change *change = &donor->merge->change;
    change_begin(change, replicator, key->slot);
    change->is_unadmitted = room_is_limited(replicator->slots, change->slot);
    struct item item;
    bool present = store_peek(store, key, BEFORE_ANY_EXPIRY, &item);
    enum merge_verdict verdict = judge(donor->merge, key, present ? &item : NULL, &record->item);
    if (verdict == MERGE_KEEP_OWNERS) {
        if (present && donor->merge->judges_unseen) {
            store_amend(store, key, &item, BEFORE_ANY_EXPIRY); // which clears `unseen`
        }
        return;
    }
    // A taken item gets a new version, so that a third side sees it as written since their fork.
    item = record->item;
    item.version = ++change->version;
    // A transaction may find that a key of its own has gone, but never that it has changed.
    present = verdict == MERGE_TAKE_DONORS && !item_is_hollow(&item) &&
              !holds_find(replicator->slots, key) &&
              !(item.expire_ms && item.expire_ms <= now_ms) &&
              store_put_copy(store, key, &item, now_ms);
    if (!present) {
        store_delete(store, key, now_ms);
    }
    // The copies get a large object with the refresh that ends the merge, a piece at a time.
    if (item.object && object_image_bytes(item.object) > CHANNEL_BULK_WINDOW_BYTES) {
        item.object = NULL;
    }
    change_item(change, key, present ? &item : NULL);
    change_replicate(change);
}

// A donor that started the slot empty has a tombstone for all that it removed since. That covers
// the whole time apart only if this node still took part in the round just before.
static void begin(struct replicator *replicator, const struct round_history *history,
                  const Ringcache__Peer__SlotOrder *order, struct merge *merge) {
    const struct lineage *own = &replicator->slots->all[order->slot].lineage;
    merge->fork = lineage_fork(own, &merge->donor);
    merge->donor_is_outdated = order->outdated;
    merge->owner_gap = order->owner_gap;
    merge->donor_gap = own->origin != merge->donor.origin && merge->donor.created_after &&
                       !round_history_has(history, merge->donor.created_after);
    merge->judges_unseen =
        !merge->donor_is_outdated && (merge->donor_gap || merge->donor.version > merge->fork);
    if (merge->judges_unseen) {
        change_begin(&merge->change, replicator, order->slot);
        // The same goes for the owner's own writes as for the donor's: see donations_add.
        receipts_forget_outcomes(&replicator->slots->receipts, order->slot);
        // What a transaction has read here may be older than the donor's. If it wrote after the
        // merge, a value made from that would outlive the donor's write.
        change_abandon_holds(&merge->change);
        change_donor(&merge->change, &merge->donor);
        change_replicate(&merge->change);
    }
}

static enum store_visit judge_if_unseen(void *context, const struct store_key *key,
                                        const struct item *item) {
    struct merge *merge = context;
    *merge->budget_bytes -= JUDGE_COST_BYTES;
    if (!item->unseen || judge(merge, key, item, NULL) == MERGE_KEEP_OWNERS) {
        return STORE_KEEP;
    }
    merge->change.version++;
    change_item(&merge->change, key, NULL);
    return STORE_REMOVE;
}

// The donor's delayed flush and tombstones become ours, for the sake of a third side.
static void inherit(struct merge *merge) {
    struct lineage *own = &merge->change.slot->lineage;
    int64_t flush_at_ms = merge->donor.flush_at_ms;
    change_flush(&merge->change, 0, flush_at_ms ? flush_at_ms : own->flush_at_ms);
    if (merge->donor_gap || merge->donor.last_removal > merge->fork) {
        lineage_add_tombstones(own, &merge->donor);
        bool covers_time_apart = !merge->donor_gap && merge->donor.tombstones_since <= merge->fork;
        own->flushed_dbs |= covers_time_apart ? 0 : STORE_ALL_DATABASES;
        own->last_removal = own->version;
    }
}

// Returns true when all are judged.
static bool judge_unseen(const struct owned_slot *owned, struct copy *donor,
                         int64_t *budget_bytes) {
    struct merge *merge = donor->merge;
    merge->budget_bytes = budget_bytes;
    change_begin(&merge->change, owned->replicator, owned->number);
    bool done = false;
    while (!done && --*budget_bytes > 0) {
        donor->cursor = store_slot_scan(owned->slots->store, owned->number, STORE_ALL_DATABASES,
                                        donor->cursor, BEFORE_ANY_EXPIRY, judge_if_unseen, merge);
        done = !donor->cursor;
    }
    if (done) {
        inherit(merge);
    }
    change_replicate(&merge->change);
    return done;
}

// The slot is closed, so no item appears behind the cursor. Returns true when all are marked.
static bool mark_unseen(const struct owned_slot *owned, struct copy *donor, int64_t *budget_bytes) {
    bool done = false;
    while (!done && *budget_bytes > 0) {
        size_t count = 1;
        donor->cursor =
            store_slot_mark_unseen(owned->slots->store, owned->number, donor->cursor, &count);
        *budget_bytes -= (int64_t)count * MARK_COST_BYTES;
        done = !donor->cursor;
    }
    return done;
}

// The one that is being merged, or else the next, or NULL. One whose merge was interrupted goes
// first, since the lineage can name only one as unfinished.
static struct copy *current_donor(const struct slot *slot) {
    struct copy *next = NULL;
    SLOT_EACH_COPY(copy, slot) {
        if (copy->stage > COPY_DONOR && copy->stage < COPY_RETIRED) {
            return copy;
        }
        if (copy->stage == COPY_DONOR && (!next || copy->resumes_merge)) {
            next = copy;
        }
    }
    return next;
}

// Returns true once the donor is retired.
static bool step_donor(const struct owned_slot *owned, struct copy *donor, int64_t *budget_bytes) {
    if (donor->stage == COPY_DONOR) {
        copy_set_stage(donor, COPY_MARKING);
    }
    if (donor->stage == COPY_MARKING && mark_unseen(owned, donor, budget_bytes)) {
        // A flush that is due must not be left to remove what the donor brings.
        change_flush_if_due(owned->replicator, owned->number);
        owner_order(owned, donor, ORDER(DONATE));
    }
    if (donor->stage != COPY_JUDGING ||
        (donor->merge->judges_unseen && !judge_unseen(owned, donor, budget_bytes))) {
        return false;
    }
    merge_free(donor->merge);
    donor->merge = NULL;
    copy_set_stage(donor, COPY_RETIRED);
    tally_add(&owned->slots->merged, 1);
    return true;
}

void merge_step(const struct owned_slot *owned, int64_t *budget_bytes) {
    struct copy *donor = current_donor(owned->slot);
    while (donor && step_donor(owned, donor, budget_bytes)) {
        donor = current_donor(owned->slot);
    }
}

void merge_take_order(struct replicator *replicator, const struct round_history *history,
                      const struct channel *channel, const Ringcache__Peer__SlotOrder *order) {
    struct copy *donor = find_donor(replicator->slots, channel, order->slot);
    bool begins = order->kind == ORDER(DONATION_BEGIN);
    if (!donor || !order->lineage || begins == (donor->merge != NULL)) {
        return;
    }
    if (begins) {
        donor->merge = must_calloc(1, sizeof(struct merge));
    }
    // The end brings it again, with the tombstones of what the donor has evicted meanwhile.
    lineage_clear(&donor->merge->donor);
    order_read_lineage(channel, order, &donor->merge->donor);
    if (begins) {
        begin(replicator, history, order, donor->merge);
    } else {
        copy_set_stage(donor, COPY_JUDGING);
    }
}
