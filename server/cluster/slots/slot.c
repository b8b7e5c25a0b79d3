// The roles of slots and the stages of their copies, with the steps that each may take.
#include "server/cluster/slots/slot.h"

#include "common/glimpse.h"
#include "common/prefetch.h"
#include "common/util.h"
#include "server/cluster/slots/assembly.h"
#include "server/cluster/slots/holds.h"
#include "server/cluster/slots/merge.h"

#include <assert.h>

#define TO(state) (1U << (state))

static const unsigned NEXT_ROLES[] = {
    [SLOT_NONE] = TO(SLOT_PARTIAL) | TO(SLOT_OWNER),
    [SLOT_PARTIAL] = TO(SLOT_NONE) | TO(SLOT_COPY),
    [SLOT_COPY] = TO(SLOT_NONE) | TO(SLOT_OWNER),
    [SLOT_OWNER] = TO(SLOT_NONE) | TO(SLOT_COPY),
};

static const unsigned NEXT_STAGES[] = {
    [COPY_NEW] = TO(COPY_SYNCING) | TO(COPY_CONFIRMING) | TO(COPY_DONOR) | TO(COPY_RETIRED),
    [COPY_SYNCING] = TO(COPY_SYNCING) | TO(COPY_CONFIRMING) | TO(COPY_DROPPING),
    [COPY_CONFIRMING] = TO(COPY_WHOLE) | TO(COPY_DROPPING),
    [COPY_WHOLE] = TO(COPY_SYNCING) | TO(COPY_CONFIRMING) | TO(COPY_DROPPING),
    [COPY_DROPPING] = 0,
    [COPY_DONOR] = TO(COPY_MARKING),
    [COPY_MARKING] = TO(COPY_DONATING),
    [COPY_DONATING] = TO(COPY_JUDGING),
    [COPY_JUDGING] = TO(COPY_RETIRED),
    [COPY_RETIRED] = TO(COPY_SYNCING) | TO(COPY_DROPPING),
};

void slots_init(struct slots *slots, const struct node_config *config, struct store *store,
                struct bus *bus) {
    *slots = (struct slots){.config = config, .store = store};
    // Unlike aligned_alloc, calloc leaves the pages of slots that are never held untouched.
    slots->memory = must_calloc(config->slot_count + 1, sizeof *slots->all);
    slots->all = (struct slot *)(slots->memory + -(uintptr_t)slots->memory % CACHE_LINE_BYTES);
    slots->statuses = must_calloc(config->slot_count, sizeof *slots->statuses);
    slots->copied_keys = must_calloc(config->slot_count, sizeof *slots->copied_keys);
    slots->futile_room_bytes = must_calloc(config->slot_count, sizeof(int64_t));
    slots->is_first_target = must_calloc(config->slot_count, sizeof(bool));
    slots->owner_leaves = must_calloc(config->slot_count, sizeof(bool));
    slots->wanted = must_calloc((config->slot_count + 63) / 64, sizeof *slots->wanted);
    receipts_init(&slots->receipts, store, config->slot_count);
    wakeups_init(&slots->wakeups);
    readers_init(&slots->readers, bus);
    apply_queues_init(&slots->apply_queues, config);
}

static void remove_all_copies(struct slot *slot) {
    while (slot->copy_count) {
        slot_remove_copy(slot, slot->copies);
    }
}

void slots_free(struct slots *slots) {
    for (unsigned number = 0; number < slots->config->slot_count; number++) {
        if (slot_role(slots, number) != SLOT_NONE) {
            remove_all_copies(&slots->all[number]);
            lineage_clear(&slots->all[number].lineage);
            holds_clear(slots, number);
            store_lock(slots->store, number);
            assembly_cancel_all(slots, number, STORE_ALL_DATABASES);
            store_unlock(slots->store, number);
        }
    }
    apply_queues_free(&slots->apply_queues);
    outbox_free(&slots->outbox, slots->store);
    receipts_free(&slots->receipts);
    readers_free(&slots->readers);
    wakeups_free(&slots->wakeups);
    free((void *)slots->wanted);
    free(slots->owner_leaves);
    free(slots->is_first_target);
    free(slots->futile_room_bytes);
    free((void *)slots->copied_keys);
    free((void *)slots->statuses);
    free(slots->memory);
}

void slot_note_lack(struct slots *slots, unsigned number, enum lack lack) {
    struct slot *slot = &slots->all[number];
    if (slot->lack < lack) {
        slot->lack = (uint8_t)lack;
        slots->any_lack = true;
        // The owner must soon know that a pinned item is short of a copy.
        if (lack == LACK_PINNED) {
            slot->told_keys = SLOT_MUST_TELL;
            slots->census_is_due = true;
        }
    }
}

void slots_prefetch_forgetting(void *context, const struct store_key *keys, size_t count) {
    const struct slots *slots = context;
    for (size_t i = 0; i < count; i++) {
        prefetch_to_write(&slots->all[keys[i].slot]);
    }
    for (size_t i = 0; i < count; i++) {
        prefetch_bytes_to_write(glimpse_pointer(&slots->all[keys[i].slot].lineage.tombstones),
                                LINEAGE_FILTER_BYTES + 1); // it may start anywhere in a line
    }
}

// An eviction or an expiry removes the evidence of a write, so a merge must be able to tell.
void slots_note_forgotten(void *context, const struct store_key *key, uint64_t version,
                          enum store_loss loss) {
    struct slots *slots = context;
    if (slot_role(slots, key->slot) != SLOT_NONE) {
        lineage_add_tombstone(&slots->all[key->slot].lineage, key, version);
    }
    if (slot_role(slots, key->slot) == SLOT_OWNER) {
        readers_note_change(&slots->readers, key, 0);
    } else if (loss == STORE_SHED || loss == STORE_SHED_PINNED) {
        slot_note_lack(slots, key->slot, loss == STORE_SHED ? LACK_EVICTABLE : LACK_PINNED);
    }
}

bool slots_want(struct slots *slots, unsigned number) {
    uint64_t bit = UINT64_C(1) << number % 64;
    if (slots->wanted[number / 64] & bit) {
        return false;
    }
    slots->wanted[number / 64] |= bit;
    slots->any_wanted = true;
    return true;
}

// The next owner knows no readers. After a handover it has the same items, but for those that it
// has already seen expire, of which only a subscriber to a prefix would not hear.
static void stop_owning(struct slots *slots, unsigned number) {
    struct bus *bus = slots->readers.bus;
    readers_give_up(&slots->readers, number);
    if (!slots->all[number].source || bus->has_prefixes) {
        bus_post_flush(bus, FLUSH_BY_CLUSTER);
    }
}

void slot_set_role(struct slots *slots, unsigned number, enum slot_role role) {
    enum slot_role old = slot_role(slots, number);
    assert(NEXT_ROLES[old] & TO(role));
    assert(!slots->all[number].copy_count);
    assert(old == SLOT_NONE || old == SLOT_OWNER ||
           apply_queues_is_settled(&slots->apply_queues, number));
    if (old == SLOT_OWNER) {
        stop_owning(slots, number);
    }
    slots->held -= old != SLOT_NONE;
    slots->held += role != SLOT_NONE;
    unsigned status = role | (slot_status(slots, number) & STATUS_HELD);
    atomic_store_explicit(&slots->statuses[number], (uint8_t)status, memory_order_relaxed);
    assembly_cancel_all(slots, number, STORE_ALL_DATABASES);
    slot_update_rank(slots, number);
}

void slot_update_rank(struct slots *slots, unsigned number) {
    enum slot_role role = slot_role(slots, number);
    bool is_copy = role == SLOT_PARTIAL || role == SLOT_COPY;
    store_slot_set_spare(slots->store, number,
                         is_copy && !slots->is_first_target[number] && !slots->all[number].taint);
}

void slot_set_status(struct slots *slots, unsigned number, unsigned bits, bool on) {
    assert(
        (slot_role(slots, number) == SLOT_OWNER || bits == STATUS_PARKED || bits == STATUS_HELD) &&
        !(bits & STATUS_ROLE));
    assert(!(on && bits & STATUS_OPEN && slots->all[number].merge_stage != MERGE_NONE));
    unsigned status = (slot_status(slots, number) & ~bits) | (on ? bits : 0);
    atomic_store_explicit(&slots->statuses[number], (uint8_t)status, memory_order_relaxed);
}

void slot_step_down(struct slots *slots, unsigned number, uint64_t source) {
    struct slot *slot = &slots->all[number];
    assert(slot_role(slots, number) == SLOT_OWNER);
    remove_all_copies(slot);
    slot->merge_stage = MERGE_NONE;
    slot->source = source;
    slot_set_role(slots, number, SLOT_COPY);
}

void slot_drop(struct slots *slots, unsigned number) {
    struct slot *slot = &slots->all[number];
    if (slot_role(slots, number) == SLOT_NONE) {
        return;
    }
    remove_all_copies(slot);
    slot_set_role(slots, number, SLOT_NONE);
    store_slot_clear(slots->store, number, STORE_ALL_DATABASES);
    receipts_clear(&slots->receipts, number);
    holds_clear(slots, number);
    lineage_clear(&slot->lineage);
    slots->tainted -= slot->taint != TAINT_NONE;
    slots->census_is_due = true;
    slots->futile_room_bytes[number] = 0;
    *slot = (struct slot){0};
}

struct copy *slot_add_copy(struct slot *slot, struct channel *channel) {
    assert(channel->number == 0 && !slot_find_copy(slot, channel));
    slot->copies = must_realloc(slot->copies, (slot->copy_count + 1U) * sizeof(struct copy));
    struct copy *copy = &slot->copies[slot->copy_count++];
    *copy = (struct copy){.channel = channel_retain(channel), .stage = COPY_NEW};
    return copy;
}

void slot_remove_copy(struct slot *slot, struct copy *copy) {
    channel_release(copy->channel);
    merge_free(copy->merge);
    *copy = slot->copies[--slot->copy_count];
    if (!slot->copy_count) {
        free(slot->copies);
        slot->copies = NULL;
    }
}

struct copy *slot_find_copy(const struct slot *slot, const struct channel *channel) {
    for (unsigned i = 0; i < slot->copy_count; i++) {
        if (slot->copies[i].channel == channel) {
            return &slot->copies[i];
        }
    }
    return NULL;
}

unsigned slot_count_copies(const struct slot *slot, enum copy_stage stage) {
    unsigned count = 0;
    for (unsigned i = 0; i < slot->copy_count; i++) {
        count += slot->copies[i].stage == stage;
    }
    return count;
}

void copy_set_stage(struct copy *copy, enum copy_stage stage) {
    assert(NEXT_STAGES[copy->stage] & TO(stage));
    assert(!copy->merge == (stage != COPY_JUDGING));
    copy->stage = stage;
    copy->cursor = 0;
    if (!copy_is_filled(copy)) {
        copy->stock = (struct stock){0};
    }
    copy->stock.is_refilling = false;
}
