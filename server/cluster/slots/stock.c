// Refills copies, and makes sure of an heir.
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
    for (const struct copy *copy = slot->copies; copy < slot->copies + slot->copy_count; copy++) {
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
    slot_set_status(slots, number, STATUS_BUSY, true);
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

// The heir has finished this round, so it sheds nothing more, and its answer holds.
static void take_answer(struct replicator *replicator, unsigned number, struct copy *heir) {
    struct slots *slots = replicator->slots;
    struct stock *stock = &heir->stock;
    if (stock->heir_stage != HEIR_ASKED && stock->heir_stage != HEIR_ASKED_AGAIN) {
        return;
    }
    if (!stock->lacks) {
        stock->heir_stage = HEIR_READY;
    } else if (stock->heir_stage == HEIR_ASKED) {
        stock->heir_stage = HEIR_REFILLING;
        begin_refill(slots, number, heir);
    } else {
        stock->heir_stage = HEIR_FULL;
        if (replicator->turn->now_ms >= slots->heir_warning_ms) {
            slots->heir_warning_ms = replicator->turn->now_ms + WARNING_GAP_MS;
            log_warn("keys that --eviction protects do not fit the node that should take them, so "
                     "they stay here; delete some, or add a node");
        }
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
    bool is_settling =
        copy->stock.heir_stage != HEIR_UNASKED && copy->stock.heir_stage != HEIR_FULL;
    if (record->item.flags & STOCK_ANSWERS) {
        take_answer(replicator, number, copy);
    } else if (copy->stock.lacks && rest_fits && !is_settling && slot_is_open(slots, number)) {
        copy->stock.heir_stage =
            copy->stock.heir_stage == HEIR_FULL ? HEIR_REFILLING : HEIR_UNASKED;
        begin_refill(slots, number, copy);
        slots_want(slots, number);
    }
    stock_count_copied(slots, number);
}

bool stock_prepare_heir(const struct owned_slot *owned) {
    struct copy *heir = slot_find_copy(owned->slot, owner_target(owned, 0));
    struct stock *stock = &heir->stock;
    if (stock->is_refilling) {
        return false;
    }
    // A node of the first release answers nothing, so it is refilled without being asked.
    if (owned->plan->revision < REVISION_SPARES && stock->heir_stage == HEIR_UNASKED) {
        stock->heir_stage = HEIR_READY;
        begin_refill(owned->slots, owned->number, heir);
        return false;
    }
    if (stock->heir_stage == HEIR_UNASKED || stock->heir_stage == HEIR_REFILLING) {
        stock->heir_stage = stock->heir_stage == HEIR_UNASKED ? HEIR_ASKED : HEIR_ASKED_AGAIN;
        send_about(heir->channel, owned->number, RECORD_ASK_STOCK);
    }
    return stock->heir_stage == HEIR_READY;
}

bool stock_waits_for_room(const struct owned_slot *owned) {
    const struct slot *slot = owned->slot;
    bool is_full = false;
    for (unsigned i = 0; i < slot->copy_count; i++) {
        is_full |= slot->copies[i].stock.heir_stage == HEIR_FULL;
    }
    return is_full && !stock_is_refilling(slot) &&
           slot_count_copies(slot, COPY_WHOLE) == slot->copy_count;
}
