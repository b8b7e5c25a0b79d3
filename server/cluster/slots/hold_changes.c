// Replicates, ends and sweeps holds.
#include "server/cluster/slots/hold_changes.h"

#include "common/util.h"

enum {
    SWEEP_MS = 100,
    KEEP_BYTES = 64 * 1024,
};

// In a record's `flags`.
enum {
    HOLD_IS_URGENT = 1 << 0,
    HOLD_IS_WRITTEN = 1 << 1,
    HOLD_IS_OLD = 1 << 2, // the item from before its write is gone
};

static struct peer_record record_of(const struct hold *hold, uint64_t slot_version,
                                    uint32_t flags) {
    flags |= (hold->is_urgent ? HOLD_IS_URGENT : 0) | (hold->is_written ? HOLD_IS_WRITTEN : 0);
    return (struct peer_record){
        .kind = RECORD_HOLD,
        .key = hold->key,
        .item = {.version = slot_version, .expire_ms = hold->expire_ms, .flags = flags},
        .slot_version = slot_version,
        .count = hold->member,
        .bytes = hold->round,
        .room = hold->transaction};
}

// It counts as a change to the slot, so that a copy that has it outranks one that has not.
void change_hold(struct change *change, const struct hold *hold) {
    change->slot->term_is_unused = false;
    change->slot->lineage.version = ++change->version;
    struct peer_record record = record_of(hold, change->version, 0);
    change_add_record(change, &record);
}

bool change_end_hold(struct change *change, struct hold *hold, enum hold_ending ending) {
    struct slots *slots = change->replicator->slots;
    int64_t now_ms = change->replicator->turn->now_ms;
    bool is_kept = true;
    if (hold->is_written && ending != HOLD_COMMIT) {
        const struct item *saved = &hold->saved_item;
        bool is_back = ending == HOLD_UNDO && hold->saved == SAVED_ITEM &&
                       (!saved->expire_ms || saved->expire_ms > now_ms) &&
                       store_put(slots->store, &hold->key, saved, now_ms);
        if (!is_back) {
            store_delete(slots->store, &hold->key, now_ms);
        }
        is_kept = ending == HOLD_UNDO && hold->saved != SAVED_UNKNOWN;
        change->version++;
        change_item(change, &hold->key, is_back ? saved : NULL);
    }
    hold_release(slots, hold);
    change_hold(change, hold);
    holds_pass_on(change->replicator, hold);
    return is_kept;
}

static void end_abandoned(void *change, struct hold *hold) {
    if (hold->transaction) {
        tally_add(&((struct change *)change)->replicator->slots->abandoned_keys, hold->is_written);
        change_end_hold(change, hold, HOLD_ABANDON);
    }
}

void change_abandon_holds(struct change *change) {
    holds_visit(change->replicator->slots, change->number, end_abandoned, change);
}

static void put_hold(void *records, struct hold *hold) {
    if (hold->transaction) {
        struct peer_record record = record_of(hold, 0, HOLD_IS_OLD);
        peer_record_put(records, &record);
    }
}

void holds_transfer(struct replicator *replicator, struct channel *channel, unsigned number) {
    if (replicator->slots->all[number].holds) {
        holds_visit(replicator->slots, number, put_hold, &replicator->records);
        channel_queue(channel, &replicator->records);
        buf_reset(&replicator->records, KEEP_BYTES);
    }
}

// A hold that is replaced in a refresh may have been undone on the owner. Then the item here is the
// transaction's, with nothing left to say so. The refresh brings the key back if it should stay.
static void drop_if_written(struct slots *slots, const struct hold *hold, uint64_t version) {
    if (hold->is_written) {
        store_delete(slots->store, &hold->key, 0);
        lineage_add_tombstone(&slots->all[hold->key.slot].lineage, &hold->key, version);
    }
}

void holds_take(struct replicator *replicator, const struct peer_record *record) {
    struct slots *slots = replicator->slots;
    struct lineage *lineage = &slots->all[record->key.slot].lineage;
    struct hold *hold = holds_find(slots, &record->key);
    hold = hold ? hold : holds_add(slots, &record->key);
    lineage->version = MAX_OF(lineage->version, record->slot_version);
    if (hold->transaction != record->room) {
        struct item item;
        if (hold->is_unseen && store_peek(slots->store, &hold->key, 0, &item) && item.unseen) {
            drop_if_written(slots, hold, lineage->version);
        }
        hold_release(slots, hold);
        hold_take(slots, hold, record->room, replicator->turn->now_ms);
    }
    uint32_t flags = record->room ? record->item.flags : 0;
    if (flags & HOLD_IS_WRITTEN && !(flags & HOLD_IS_OLD) && !hold->is_written) {
        hold_note_write(slots, hold, replicator->turn->now_ms);
    }
    hold->member = record->count;
    hold->round = (uint32_t)record->bytes;
    hold->expire_ms = record->item.expire_ms;
    hold->is_urgent = flags & HOLD_IS_URGENT;
    hold->is_written |= (flags & HOLD_IS_WRITTEN) != 0;
    hold->is_unseen = false;
    hold->waiter_count = 0;
    holds_tidy(slots, hold);
}

static void mark_unseen(void *context, struct hold *hold) {
    (void)context;
    hold->is_unseen = true;
}

void holds_begin_refresh(struct slots *slots, unsigned number) {
    holds_visit(slots, number, mark_unseen, NULL);
}

// Its key must not be offered to the owner either.
static void end_if_unseen(void *context, struct hold *hold) {
    struct slots *slots = context;
    struct item item;
    if (!hold->is_unseen) {
        return;
    }
    if (store_peek(slots->store, &hold->key, 0, &item) && item.unseen) {
        drop_if_written(slots, hold, item.version);
    }
    hold_release(slots, hold);
    hold->waiter_count = 0;
    holds_tidy(slots, hold);
}

void holds_end_refresh(struct slots *slots, unsigned number) {
    holds_visit(slots, number, end_if_unseen, slots);
}

static void abandon(void *context, struct hold *hold) {
    struct slots *slots = context;
    drop_if_written(slots, hold, slots->all[hold->key.slot].lineage.version);
}

void holds_abandon(struct slots *slots, unsigned number) {
    holds_visit(slots, number, abandon, slots);
    holds_clear(slots, number);
}

struct sweep {
    struct change change;
    const struct view *view;
};

static void sweep_hold(void *context, struct hold *hold) {
    struct sweep *sweep = context;
    struct slots *slots = sweep->change.replicator->slots;
    int64_t now_ms = sweep->change.replicator->turn->now_ms;
    while (hold->waiter_count &&
           hold->waiters[hold->waiter_count - 1].seen_ms + WAITER_LIFE_MS < now_ms) {
        hold->waiter_count--;
    }
    bool is_gone = slots->round_number >= hold->round && view_find(sweep->view, hold->member) < 0;
    if (hold->transaction && (is_gone || now_ms >= hold->expire_ms || slots->is_upgrading)) {
        end_abandoned(&sweep->change, hold);
    } else {
        holds_tidy(slots, hold);
    }
}

void holds_sweep(struct replicator *replicator, const struct view *view) {
    struct slots *slots = replicator->slots;
    struct turn *turn = replicator->turn;
    if (!slots->held_slots) {
        return;
    }
    if (turn->now_ms >= slots->sweep_ms || slots->swept_round != slots->round_number) {
        slots->sweep_ms = turn->now_ms + SWEEP_MS;
        slots->swept_round = slots->round_number;
        const unsigned wanted = STATUS_HELD | STATUS_OPEN;
        for (unsigned number = 0; number < slots->config->slot_count; number++) {
            if ((slot_status(slots, number) & wanted) != wanted) {
                continue;
            }
            struct sweep sweep = {.view = view};
            store_lock(slots->store, number);
            change_begin(&sweep.change, replicator, number);
            holds_visit(slots, number, sweep_hold, &sweep);
            change_replicate(&sweep.change);
            store_unlock(slots->store, number);
        }
    }
    turn_due(turn, slots->sweep_ms);
}
