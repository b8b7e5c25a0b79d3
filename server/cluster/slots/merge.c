// Decides, key by key, what survives when two histories of a slot meet.
#include "server/cluster/slots/merge.h"

#include "common/util.h"
#include "server/cluster/round/keeper.h"
#include "server/cluster/slots/change.h"
#include "server/cluster/slots/stream.h"
#include "server/cluster/state.h"

struct merge {
    struct lineage donor;
    uint64_t fork;
    bool outdated;
    // That side started the slot empty after losing it, and may have lost writes to any key.
    bool owner_gap, donor_gap;
    bool sweeps; // the owner's items that the donor lacks are in question
    struct change change;
};

void merge_free(struct merge *merge) {
    if (merge) {
        lineage_clear(&merge->donor);
        free(merge);
    }
}

static bool owner_marked(const struct merge *merge, const struct store_key *key) {
    return merge->owner_gap || lineage_marked_since(&merge->change.slot->lineage, key, merge->fork);
}

static bool donor_marked(const struct merge *merge, const struct store_key *key) {
    return merge->donor_gap || lineage_marked_since(&merge->donor, key, merge->fork);
}

enum verdict {
    KEEP_OURS,
    TAKE_THEIRS,
    KEEP_NEITHER
};

// `ours` is NULL if the owner lacks the key.
static enum verdict judge(const struct merge *merge, const struct store_key *key,
                          const struct item *ours, const struct item *theirs) {
    bool theirs_is_new = theirs->version > merge->fork;
    if (!ours) {
        // A write that is not taken must still leave a mark, for the sake of a third side.
        return !theirs_is_new ? KEEP_OURS : owner_marked(merge, key) ? KEEP_NEITHER : TAKE_THEIRS;
    }
    if (merge->outdated) {
        return KEEP_OURS;
    }
    bool alike = ours->expire_ms == theirs->expire_ms && ours->state == theirs->state;
    if (ours->version == theirs->version) {
        // Expiry times also differ by the error in the clock gap, but then neither side has a mark.
        return alike || !(owner_marked(merge, key) || donor_marked(merge, key)) ? KEEP_OURS
                                                                                : KEEP_NEITHER;
    }
    if (theirs_is_new == (ours->version > merge->fork)) {
        // This may be an item that another donor has already given.
        alike &= theirs_is_new && ours->flags == theirs->flags && ours->type == theirs->type;
        return alike && bytes_equal(ours->value, theirs->value) ? KEEP_OURS : KEEP_NEITHER;
    }
    return theirs_is_new ? TAKE_THEIRS : KEEP_OURS;
}

static struct follower *find_donor(const struct channel *channel, unsigned number) {
    struct follower *follower = slot_find_follower(&channel->lane->node->slots[number], channel);
    return follower && follower->stage == FOLLOWER_DONATING ? follower : NULL;
}

void merge_take_item(struct channel *channel, const struct peer_record *record) {
    const struct follower *donor = find_donor(channel, record->key.slot);
    if (!donor || !donor->merge) {
        return;
    }
    struct cluster_worker *lane = channel->lane;
    struct change *change = &donor->merge->change;
    const struct store_key *key = &record->key;
    change_begin(change, lane, key->slot);
    struct item item;
    bool present = store_peek(lane->store, key, STREAM_BEFORE_ANY_EXPIRY, &item);
    enum verdict verdict = judge(donor->merge, key, present ? &item : NULL, &record->item);
    if (verdict == KEEP_OURS) {
        if (present && donor->merge->sweeps) {
            store_amend(lane->store, key, &item, STREAM_BEFORE_ANY_EXPIRY);
        }
        return;
    }
    // A taken item gets a new version, so that a third side sees it as written since their fork.
    item = record->item;
    item.version = ++change->version;
    present = verdict == TAKE_THEIRS && !(item.expire_ms && item.expire_ms <= lane->now_ms) &&
              store_put(lane->store, key, &item, lane->now_ms);
    if (!present) {
        store_delete(lane->store, key, lane->now_ms);
    }
    change_item(change, key, present ? &item : NULL);
    change_end(change);
}

static void begin(struct channel *channel, const Ringcache__Peer__SlotOrder *order,
                  struct merge *merge) {
    struct node *node = channel->lane->node;
    const struct lineage *own = &node->slots[order->slot].lineage;
    merge->fork = lineage_fork(own, &merge->donor);
    merge->outdated = order->outdated;
    merge->owner_gap = order->owner_gap;
    merge->donor_gap = own->origin != merge->donor.origin && merge->donor.born_after &&
                       !keeper_remembers(node->keeper, merge->donor.born_after);
    merge->sweeps = !merge->outdated && (merge->donor_gap || merge->donor.version > merge->fork);
    if (merge->sweeps) {
        store_slot_doubt(node->store, order->slot);
    }
}

static enum store_visit sweep_item(void *context, const struct store_key *key,
                                   const struct item *item) {
    struct merge *merge = context;
    if (!item->doubted || (item->version > merge->fork && !donor_marked(merge, key))) {
        return STORE_KEEP;
    }
    merge->change.version++;
    change_item(&merge->change, key, NULL);
    return STORE_REMOVE;
}

static void sweep(struct cluster_worker *lane, unsigned number, struct merge *merge) {
    struct change *change = &merge->change;
    change_begin(change, lane, number);
    uint64_t cursor = 0;
    do {
        cursor = store_slot_scan(lane->store, number, STORE_ALL_DATABASES, cursor,
                                 STREAM_BEFORE_ANY_EXPIRY, sweep_item, merge);
    } while (cursor);

    // The donor's removals become ours, for the sake of a third side.
    struct lineage *own = &change->slot->lineage;
    int64_t flush_at_ms = merge->donor.flush_at_ms;
    change_flush(change, 0, flush_at_ms ? flush_at_ms : own->flush_at_ms);
    if (merge->donor_gap || merge->donor.last_removal > merge->fork) {
        lineage_add_marks(own, &merge->donor);
        own->flushed_dbs |= merge->donor_gap ? STORE_ALL_DATABASES : 0;
        own->last_removal = own->version;
    }
    change_end(change);
}

void merge_take_order(struct channel *channel, const Ringcache__Peer__SlotOrder *order) {
    struct follower *donor = find_donor(channel, order->slot);
    bool begins = order->kind == ORDER(DONATION_BEGIN);
    if (!donor || !order->lineage || begins == (donor->merge != NULL)) {
        return;
    }
    if (begins) {
        donor->merge = must_calloc(1, sizeof(struct merge));
    }
    // The end brings it again, with the marks of what the donor has evicted meanwhile.
    lineage_clear(&donor->merge->donor);
    slot_read_lineage(channel, order, &donor->merge->donor);
    if (begins) {
        begin(channel, order, donor->merge);
        return;
    }
    if (donor->merge->sweeps) {
        sweep(channel->lane, order->slot, donor->merge);
    }
    merge_free(donor->merge);
    donor->merge = NULL;
    donor->stage = FOLLOWER_SPENT;
    tally_add(&channel->lane->node->slots_merged, 1);
}
