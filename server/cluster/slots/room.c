// Admits writes, and exchanges ROOM records.
#include "server/cluster/slots/room.h"

#include "common/util.h"

enum {
    NEWS_SHARE = 8 // a peer is told when the room has changed by this part
};

void growth_add(struct growth *growth, const struct store_key *key, const struct item *old,
                const struct item *item) {
    for (enum store_eviction eviction = 0; eviction < STORE_EVICTIONS; eviction++) {
        growth->pinned_bytes[eviction] +=
            (store_pins(eviction, item->expire_ms) ? room_cost(key, item) : 0) -
            (old && store_pins(eviction, old->expire_ms) ? room_cost(key, old) : 0);
    }
    if (!old || item_bytes(item) > item_bytes(old)) {
        int64_t kept_bytes = old && old->object ? room_cost(key, old) : 0; // it grows in place
        growth->largest_bytes = MAX_OF(growth->largest_bytes, room_cost(key, item) - kept_bytes);
    }
}

static bool counts(const struct copy *copy) {
    return copy->stage < COPY_DROPPING && copy->channel->peer_room.eviction != STORE_EVICT_ALL;
}

bool room_is_limited(const struct slots *slots, const struct slot *slot) {
    bool is_limited = slots->config->eviction != STORE_EVICT_ALL;
    for (unsigned i = 0; i < slot->copy_count; i++) {
        is_limited |= counts(&slot->copies[i]);
    }
    return is_limited;
}

static bool fits(int64_t growth_bytes, int64_t room_bytes) {
    return growth_bytes <= MAX_OF(room_bytes, 0);
}

bool room_admits(const struct slots *slots, const struct slot *slot, const struct growth *growth,
                 bool has_grace) {
    int64_t grace_bytes = store_pinned_grace(slots->store);
    int64_t extra_bytes = has_grace ? grace_bytes : 0;
    int64_t room_bytes = store_pinned_room(slots->store);
    // An item that may be evicted still has to fit beside those that may not.
    bool admits = slots->config->eviction == STORE_EVICT_ALL ||
                  (fits(growth->pinned_bytes[slots->config->eviction], room_bytes + extra_bytes) &&
                   fits(growth->largest_bytes, room_bytes + grace_bytes));
    SLOT_EACH_COPY(copy, slot) {
        const struct peer_room *room = &copy->channel->peer_room;
        unsigned eviction = atomic_load(&room->eviction);
        admits &=
            !counts(copy) || fits(growth->pinned_bytes[eviction], room->room_bytes + extra_bytes);
    }
    return admits;
}

static int64_t room_now(const struct slots *slots) {
    int64_t room_bytes = store_pinned_room(slots->store);
    return MAX_OF(room_bytes, 0);
}

// The room is read second, so it allows for all that other workers have counted as taken.
static void tell(const struct slots *slots, struct channel *channel) {
    struct peer_room *room = &channel->peer_room;
    room->told_taken_bytes = room->taken_bytes;
    room->told_room_bytes = room_now(slots);
    // The room itself is no bound, since repair can fill it while the writes are on their way.
    uint64_t window_bytes =
        (uint64_t)store_pinned_grace(slots->store) / 2 / channel->set->turn->view->count;
    peer_record_send(channel, &(struct peer_record){.kind = RECORD_ROOM,
                                                    .item = {.flags = slots->config->eviction},
                                                    .count = room->told_taken_bytes,
                                                    .bytes = window_bytes,
                                                    .room = (uint64_t)room->told_room_bytes});
}

void room_greet(const struct slots *slots, struct channel *channel) {
    if (slots->config->eviction != STORE_EVICT_ALL) {
        tell(slots, channel);
    }
}

void room_tell(const struct slots *slots, const struct channels *channels) {
    if (slots->config->eviction == STORE_EVICT_ALL) {
        return;
    }
    int64_t room_bytes = room_now(slots);
    for (size_t i = 0; i < channels->count; i++) {
        struct channel *channel = channels->live[i];
        const struct peer_room *room = &channel->peer_room;
        bool has_changed =
            llabs(room_bytes - room->told_room_bytes) > room->told_room_bytes / NEWS_SHARE;
        if (channel->number == 0 && !channel_is_paused(channel) &&
            (has_changed || room->taken_bytes != room->told_taken_bytes)) {
            tell(slots, channel);
        }
    }
}

void room_take(struct channel *channel, const struct peer_record *record) {
    struct peer_room *room = &channel->peer_room;
    room->room_bytes = (int64_t)MIN_OF(record->room, INT64_MAX / 2);
    room->window_end = record->count + record->bytes;
    room->eviction = MIN_OF(record->item.flags, STORE_EVICT_NONE);
}
