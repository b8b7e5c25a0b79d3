// Reports the slots that lack items: every few seconds, and soon after slots have moved.
#include "server/cluster/slots/census.h"

#include "common/util.h"

enum {
    CENSUS_GAP_MS = 2000,
    LOOK_GAP_MS = 100,
};

// `free_bytes` is from store_free_room.
static void tell(struct slots *slots, struct channel *channel, unsigned number, int64_t free_bytes,
                 uint32_t flags) {
    struct slot *slot = &slots->all[number];
    uint64_t keys = store_slot_count(slots->store, number, STORE_ALL_DATABASES);
    uint32_t told = slot->lack ? (uint32_t)MIN_OF(keys + 1, SLOT_MUST_TELL - 1) : 0;
    int64_t room = slot->lack == LACK_EVICTABLE ? free_bytes : 0;
    // The owner's estimate of what fits can be too low, and the same refill must not come for ever.
    if (slot->lack == LACK_PINNED &&
        store_pinned_room(slots->store) > slots->futile_room_bytes[number]) {
        room = store_pinned_room(slots->store);
    }
    if (told == slot->told_keys && room <= 0 && !flags) {
        return;
    }
    slot->told_keys = told;
    flags |= (slot->lack ? STOCK_LACKS : 0) | (slot->lack == LACK_PINNED ? STOCK_LACKS_PINNED : 0);
    peer_record_send(channel, &(struct peer_record){.kind = RECORD_STOCK,
                                                    .key = {.slot = (uint16_t)number},
                                                    .item = {.flags = flags},
                                                    .count = keys,
                                                    .bytes = store_slot_bytes(slots->store, number),
                                                    .room = (uint64_t)MAX_OF(room, 0)});
}

static struct channel *find_source(const struct channels *channels, uint64_t session) {
    for (size_t i = 0; i < channels->count; i++) {
        if (channels->live[i]->session == session) {
            return channels->live[i];
        }
    }
    return NULL;
}

static void take_census(struct slots *slots, const struct channels *channels, int64_t free_bytes) {
    bool any_lack = false;
    slots->any_lack = false;
    for (unsigned number = 0; number < slots->config->slot_count; number++) {
        enum slot_role role = slot_role(slots, number);
        if (role != SLOT_COPY && role != SLOT_PARTIAL) {
            continue;
        }
        store_lock(slots->store, number);
        const struct slot *slot = &slots->all[number];
        any_lack |= slot->lack != LACK_NONE;
        struct channel *channel =
            slot->lack || slot->told_keys ? find_source(channels, slot->source) : NULL;
        if (channel && role == SLOT_COPY && !slot->refresh) {
            tell(slots, channel, number, free_bytes, 0);
        }
        store_unlock(slots->store, number);
    }
    if (any_lack) {
        slots->any_lack = true;
    }
}

void census_tick(struct census *census, struct replicator *replicator,
                 const struct channels *channels) {
    struct slots *slots = replicator->slots;
    struct turn *turn = replicator->turn;
    if (!slots->any_lack) {
        slots->census_is_due = false;
        return;
    }
    if (turn->now_ms >= census->look_ms) {
        census->look_ms = turn->now_ms + LOOK_GAP_MS;
        int64_t free_bytes = store_free_room(slots->store);
        if (free_bytes >= 0 &&
            (slots->census_is_due || turn->now_ms >= census->last_ms + CENSUS_GAP_MS)) {
            census->last_ms = turn->now_ms;
            slots->census_is_due = false; // first, since other workers may set it meanwhile
            take_census(slots, channels, free_bytes);
        }
    }
    turn_due(turn, census->look_ms);
}

void census_begin_filling(struct slot *slot) {
    slot->lack = slot->lack ? LACK_ENDING : LACK_NONE;
    slot->told_keys = slot->lack ? SLOT_MUST_TELL : slot->told_keys;
}

void census_end_filling(struct slots *slots, unsigned number) {
    struct slot *slot = &slots->all[number];
    slots->futile_room_bytes[number] =
        slot->lack == LACK_PINNED ? store_pinned_room(slots->store) : 0;
    slot->lack = slot->lack == LACK_ENDING ? LACK_NONE : slot->lack;
    // The owner takes it to be complete now.
    if (slot->lack) {
        slot->told_keys = SLOT_MUST_TELL;
    }
}

void census_meet_owner(struct slots *slots, unsigned number) {
    struct slot *slot = &slots->all[number];
    if (slot->lack) {
        slot_note_lack(slots, number, LACK_EVICTABLE);
        slot->told_keys = SLOT_MUST_TELL;
        slots->census_is_due = true;
    }
}

void census_take_from_owner(struct slots *slots, struct channel *channel,
                            const struct peer_record *record) {
    unsigned number = record->key.slot;
    if (record->kind == RECORD_ASK_STOCK) {
        tell(slots, channel, number, 0, STOCK_ANSWERS);
    } else if (record->kind == RECORD_REFILL_BEGIN) {
        census_begin_filling(&slots->all[number]);
    } else {
        census_end_filling(slots, number);
    }
}
