// What the reads and the writes of one key share. Functions need the slot's lock.
#pragma once

#include "common/util.h"
#include "server/store/state.h"

READ_PATH struct record *find_live(struct store *store, const struct store_key *key, int64_t now_ms,
                                   uint32_t *ref) {
    struct record *record = index_find(&store->index, key, ref);
    if (record && store_has_expired(store, key, record, now_ms)) {
        store_forget(store, key, *ref, STORE_EXPIRED);
        return NULL;
    }
    return record;
}

// The same, and reads the item if there is one.
READ_PATH struct record *read_live(struct store *store, const struct store_key *key, int64_t now_ms,
                                   uint32_t *ref, struct item *item) {
    struct record *record = find_live(store, key, now_ms, ref);
    if (record) {
        record_read(record, *index_version_base(&store->index, key), item);
    }
    return record;
}

static inline unsigned with_heat(unsigned marks, unsigned heat) {
    return (marks & ~(unsigned)MARK_HEAT) | MIN_OF(heat, (unsigned)STORE_MAX_HEAT);
}

static inline unsigned lap_after(unsigned lap) {
    return lap % MARK_TOLD + MARK_TOLD_ONE;
}

// A hot record is not written to, so every core can keep it in its cache. Needs no lock.
static inline bool hit_changes_nothing(const struct store *store, unsigned marks) {
    unsigned lap = atomic_load_explicit(&store->lap, memory_order_relaxed);
    return (marks & (MARK_TOLD | MARK_HEAT)) == (lap | STORE_MAX_HEAT);
}
