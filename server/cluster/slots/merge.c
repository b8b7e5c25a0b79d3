// Applies the merge rule to each key of a donor, and then to those that only the owner has.
#include "server/cluster/slots/merge.h"

#include "common/util.h"
#include "server/cluster/slots/merge_rule.h"
#include "server/cluster/slots/order.h"
#include "server/cluster/slots/transfer.h"

struct merge {
    struct lineage donor;
    uint64_t fork;
    bool donor_is_outdated;
    // That side started the slot empty after losing it, and may have lost writes to any key.
    bool owner_gap, donor_gap;
    // The donor has changes of its own, so the owner's items that it lacks are in question. They
    // are marked unseen at the start, and those that the donor does not send stay so.
    bool judges_unseen;
    struct change change;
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
    present = verdict == MERGE_TAKE_DONORS && !(item.expire_ms && item.expire_ms <= now_ms) &&
              store_put(store, key, &item, now_ms);
    if (!present) {
        store_delete(store, key, now_ms);
    }
    change_item(change, key, present ? &item : NULL);
    change_replicate(change);
}

// A donor that started the slot empty has a tombstone for all that it removed since. That covers
// the whole time apart only if this node still took part in the round just before.
static void begin(struct slots *slots, const struct round_history *history,
                  const Ringcache__Peer__SlotOrder *order, struct merge *merge) {
    const struct lineage *own = &slots->all[order->slot].lineage;
    merge->fork = lineage_fork(own, &merge->donor);
    merge->donor_is_outdated = order->outdated;
    merge->owner_gap = order->owner_gap;
    merge->donor_gap = own->origin != merge->donor.origin && merge->donor.created_after &&
                       !round_history_has(history, merge->donor.created_after);
    merge->judges_unseen =
        !merge->donor_is_outdated && (merge->donor_gap || merge->donor.version > merge->fork);
    if (merge->judges_unseen) {
        store_slot_mark_unseen(slots->store, order->slot);
    }
}

static enum store_visit judge_if_unseen(void *context, const struct store_key *key,
                                        const struct item *item) {
    struct merge *merge = context;
    if (!item->unseen || judge(merge, key, item, NULL) == MERGE_KEEP_OWNERS) {
        return STORE_KEEP;
    }
    merge->change.version++;
    change_item(&merge->change, key, NULL);
    return STORE_REMOVE;
}

static void judge_unseen(struct replicator *replicator, unsigned number, struct merge *merge) {
    struct change *change = &merge->change;
    change_begin(change, replicator, number);
    uint64_t cursor = 0;
    do {
        cursor = store_slot_scan(replicator->slots->store, number, STORE_ALL_DATABASES, cursor,
                                 BEFORE_ANY_EXPIRY, judge_if_unseen, merge);
    } while (cursor);

    // The donor's delayed flush and tombstones become ours, for the sake of a third side.
    struct lineage *own = &change->slot->lineage;
    int64_t flush_at_ms = merge->donor.flush_at_ms;
    change_flush(change, 0, flush_at_ms ? flush_at_ms : own->flush_at_ms);
    if (merge->donor_gap || merge->donor.last_removal > merge->fork) {
        lineage_add_tombstones(own, &merge->donor);
        own->flushed_dbs |= merge->donor_gap ? STORE_ALL_DATABASES : 0;
        own->last_removal = own->version;
    }
    change_replicate(change);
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
        begin(replicator->slots, history, order, donor->merge);
        return;
    }
    if (donor->merge->judges_unseen) {
        judge_unseen(replicator, order->slot, donor->merge);
    }
    merge_free(donor->merge);
    donor->merge = NULL;
    copy_set_stage(donor, COPY_RETIRED);
    tally_add(&replicator->slots->merged, 1);
}
