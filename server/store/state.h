// The parts of a store, for the files in this folder only.
#pragma once

#include "server/store/ghost.h"
#include "server/store/index.h"
#include "server/store/locks.h"

// The segment that is being emptied.
struct victim {
    struct segment *segment; // NULL for none
    size_t offset;
    enum queue_kind destination; // of the records that stay
    bool evicting;               // otherwise all live records stay
};

// The search for expired items.
struct sweep {
    struct segment *segment; // NULL between segments
    size_t offset;
    size_t next_number;   // where the search for a segment goes on
    int64_t next_look_ms; // the last search found none, so wait until then
};

struct store {
    // Read by every request, and seldom or never written.
    struct store_config config;
    struct locks locks;
    struct index index;
    _Atomic unsigned lap; // as MARK_TOLD; it moves on as new records push old ones along

    struct space space;

    // Under the space lock.
    struct victim victim;
    struct sweep sweep;
    struct ghost ghost;
    unsigned ghost_lap; // when the ghost was last fitted
    size_t lap_bytes;   // added in this lap
    size_t moved_bytes; // by eviction, to spare items with heat

    _Atomic uint64_t evictions;
    _Atomic uint64_t expiries;
};

// Removes an item that the caller did not ask to remove, and counts it. Needs the slot's lock.
static inline void store_forget(struct store *store, const struct store_key *key, uint32_t ref,
                                _Atomic uint64_t *counter) {
    if (store->config.forgot) {
        uint64_t version = record_version(space_record(&store->space, ref),
                                          *index_version_base(&store->index, key));
        store->config.forgot(store->config.context, key, version);
    }
    index_remove(&store->index, key, ref);
    atomic_fetch_add_explicit(counter, 1, memory_order_relaxed);
}
