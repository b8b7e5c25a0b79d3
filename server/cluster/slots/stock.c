// Refills copies, and makes sure of the targets.
#include "server/cluster/slots/stock.h"

#include "common/log.h"
#include "common/util.h"
#include "server/cluster/slots/transfer.h"

enum {
    WARNING_GAP_MS = 10 * 1000
};

static void send_about(struct channel *channel, unsigned number, enum record_kind kind) {
    peer_record_send(channel,
                     &(struct peer_record){.kind = kind, .key = {.slot = (uint16_t)number}});
}

void stock_count_copied(struct slots *slots, unsigned number) {
    const struct slot *slot = &slots->all[number];
    uint32_t most = 0;
    bool lacks_pinned = false;
    SLOT_EACH_COPY(copy, slot) {
        if (copy_is_filled(copy)) {
            most = MAX_OF(most, copy->stock.lacks ? copy->stock.keys : UINT32_MAX);
            lacks_pinned |= copy->stock.lacks && copy->stock.lacks_pinned;
        }
    }
    slot_set_status(slots, number, STATUS_PINNED_SHORT, lacks_pinned);
    atomic_store_explicit(&slots->copied_keys[number], most, memory_order_relaxed);
}

static void begin_refill(struct slots *slots, unsigned number, struct copy *copy) {
    send_about(copy->channel, number, RECORD_REFILL_BEGIN);
    copy->stock.is_refilling = true;
    copy->cursor = 0;
    slot_set_status(slots, number, STATUS_PARKED, false);
    slot_set_status(slots, number, STATUS_BUSY, true);
    slots_want(slots, number); // the rebalancer may be done with it
}

// As in a sync, an item is queued in sequence with the changes, so it replaces none that is newer.
void stock_refill(const struct owned_slot *owned, struct copy *copy, int64_t *budget_bytes) {
    struct transfer transfer = {
        .replicator = owned->replicator, .channel = copy->channel, .kind = RECORD_COPIED};
    if (transfer_items(&transfer, owned->number, &copy->cursor, budget_bytes)) {
        send_about(copy->channel, owned->number, RECORD_REFILL_END);
        copy->stock.is_refilling = copy->stock.lacks = false;
    }
}

bool stock_is_refilling(const struct slot *slot) {
    for (unsigned i = 0; i < slot->copy_count; i++) {
        if (slot->copies[i].stock.is_refilling) {
            return true;
        }
    }
    return false;
}

static bool is_asked(const struct stock *stock) {
    return stock->target_stage == TARGET_ASKED || stock->target_stage == TARGET_ASKED_AGAIN;
}

// An heir has finished this round, so it sheds nothing more, and its answer holds.
static void take_answer(struct slots *slots, unsigned number, struct copy *target) {
    struct stock *stock = &target->stock;
    if (!is_asked(stock)) {
        return;
    }
    if (!(stock->is_heir ? stock->lacks : stock->lacks_pinned)) {
        stock->target_stage = TARGET_READY;
    } else if (stock->target_stage == TARGET_ASKED) {
        stock->target_stage = TARGET_REFILLING;
        begin_refill(slots, number, target);
    } else {
        stock->target_stage = TARGET_FULL;
    }
}

void stock_take_count(struct replicator *replicator, struct channel *channel,
                      const struct peer_record *record) {
    struct slots *slots = replicator->slots;
    unsigned number = record->key.slot;
    struct copy *copy = slot_find_copy(&slots->all[number], channel);
    if (!copy || !copy_is_filled(copy) || copy->stock.is_refilling) {
        return;
    }
    copy->stock.lacks = record->item.flags & STOCK_LACKS;
    copy->stock.lacks_pinned = record->item.flags & STOCK_LACKS_PINNED;
    copy->stock.keys = (uint32_t)MIN_OF(record->count, UINT32_MAX - 1);
    uint64_t own_bytes = store_slot_bytes(slots->store, number);
    bool rest_fits = record->room > own_bytes - MIN_OF(own_bytes, record->bytes);
    if (record->item.flags & STOCK_ANSWERS) {
        take_answer(slots, number, copy);
    } else if (copy->stock.lacks && rest_fits && !is_asked(&copy->stock) &&
               slot_is_open(slots, number)) {
        copy->stock.target_stage = TARGET_UNASKED;
        begin_refill(slots, number, copy);
    }
    stock_count_copied(slots, number);
}

static enum targets_state prepare_target(const struct owned_slot *owned, struct copy *target,
                                         bool is_heir) {
    struct stock *stock = &target->stock;
    bool answers = owned->plan->revision >= REVISION_SPARES;
    stock->is_heir = is_heir;
    if (!is_heir && (!answers || target->channel->peer_room.eviction == STORE_EVICT_ALL)) {
        return TARGETS_READY;
    }
    if (stock->is_refilling) {
        return TARGETS_PENDING;
    }
    // A node of the first release answers nothing, so an heir is refilled without being asked.
    if (!answers && stock->target_stage == TARGET_UNASKED) {
        stock->target_stage = TARGET_READY;
        begin_refill(owned->slots, owned->number, target);
        return TARGETS_PENDING;
    }
    if (stock->target_stage == TARGET_UNASKED || stock->target_stage == TARGET_REFILLING) {
        stock->target_stage =
            stock->target_stage == TARGET_UNASKED ? TARGET_ASKED : TARGET_ASKED_AGAIN;
        send_about(target->channel, owned->number, RECORD_ASK_STOCK);
    }
    if (stock->target_stage == TARGET_FULL) {
        return is_heir ? TARGETS_HEIR_FULL : TARGETS_OTHER_FULL;
    }
    return stock->target_stage == TARGET_READY ? TARGETS_READY : TARGETS_PENDING;
}

enum targets_state stock_prepare_targets(const struct owned_slot *owned) {
    enum targets_state worst = TARGETS_READY;
    for (unsigned i = 0; i < owned->target_count; i++) {
        struct copy *target = slot_find_copy(owned->slot, owner_target(owned, i));
        enum targets_state state = target ? prepare_target(owned, target, i == 0) : TARGETS_READY;
        worst = MAX_OF(worst, state);
    }
    return worst;
}

void stock_park(const struct owned_slot *owned) {
    struct slots *slots = owned->slots;
    int64_t now_ms = owned->replicator->turn->now_ms;
    slot_set_status(slots, owned->number, STATUS_PARKED, true);
    for (unsigned i = 0; i < owned->slot->copy_count; i++) {
        const struct copy *copy = &owned->slot->copies[i];
        send_about(copy->channel, owned->number, RECORD_PARKED);
        if (copy->stock.target_stage == TARGET_FULL && now_ms >= slots->park_warning_ms) {
            slots->park_warning_ms = now_ms + WARNING_GAP_MS;
            log_warn(
                "keys that --eviction protects do not fit %s, so they stay where they are; "
                "delete some, or add memory",
                owned->plan->view->members[view_find(owned->plan->view, copy->channel->peer_id)]
                    .name);
        }
    }
}
