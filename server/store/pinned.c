// Keeps pinned items to a share of the memory in which compaction alone always finds room.
#include "server/store/pinned.h"

#include "server/store/cleaner.h"

enum {
    // These two must add up to less than 87.5, since a segment is compacted only once an eighth of
    // it is garbage.
    LIMIT_PERCENT = 80,
    GRACE_PERCENT = 5,
    OPEN_SEGMENTS = 4,
};

static int64_t share(const struct space *space, int64_t percent) {
    size_t segments = CLEANER_RESERVED_SEGMENTS + CLEANER_SLACK_SEGMENTS + OPEN_SEGMENTS;
    return (int64_t)(space->budget_bytes - segments * space->segment_bytes) / 100 * percent;
}

int64_t pinned_limit_bytes(const struct store *store) {
    return share(&store->space, LIMIT_PERCENT);
}

int64_t store_pinned_grace(const struct store *store) {
    return share(&store->space, GRACE_PERCENT);
}

int64_t store_pinned_room(const struct store *store) {
    return pinned_limit_bytes(store) - store->index.pinned_bytes - store->index.page_bytes;
}

static enum store_visit shed_if_pinned(void *context, const struct store_key *key,
                                       const struct item *item) {
    struct store *store = context;
    if (!store_pins(store->config.eviction, item->expire_ms)) {
        return STORE_KEEP;
    }
    store_note_loss(store, key, item->version, STORE_SHED_PINNED);
    return STORE_REMOVE;
}

// Sheds from the slot where it left off, until there is room. Returns whether it got to the end.
static bool shed_slot(struct store *store, int64_t wanted_room) {
    lock_word *taken = locks_visit(&store->locks, store->shed_slot);
    bool at_end = !slot_is_spare(store, store->shed_slot);
    while (!at_end && store_pinned_room(store) < wanted_room) {
        store->shed_cursor = store_slot_scan(store, store->shed_slot, STORE_ALL_DATABASES,
                                             store->shed_cursor, 0, shed_if_pinned, store);
        at_end = !store->shed_cursor;
    }
    locks_end_visit(taken);
    return at_end;
}

// The flag is cleared before the pass, since another thread may demote a slot that it has passed.
static void shed_spares(struct store *store, int64_t wanted_room) {
    if (!atomic_exchange(&store->may_have_pinned_spares, false)) {
        return;
    }
    // One more than all the slots, since the first may have been begun half-way.
    unsigned left = store->config.slot_count + 1;
    for (; left && store_pinned_room(store) < wanted_room; left--) {
        if (shed_slot(store, wanted_room)) {
            store->shed_slot = (store->shed_slot + 1) % store->config.slot_count;
            store->shed_cursor = 0;
        }
    }
    if (left) {
        store->may_have_pinned_spares = true;
    }
}

bool pinned_admit_copy(struct store *store, unsigned slot, size_t bytes, bool was_held) {
    int64_t wanted_room = (int64_t)space_footprint(&store->space, bytes);
    if (slot_is_spare(store, slot)) {
        return store_pinned_room(store) + (was_held ? store_pinned_grace(store) : 0) >= wanted_room;
    }
    wanted_room -= store_pinned_grace(store);
    if (store_pinned_room(store) < wanted_room) {
        shed_spares(store, wanted_room);
    }
    return store_pinned_room(store) >= wanted_room;
}
