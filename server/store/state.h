// The parts of a store, for the files in this folder only.
#pragma once

#include "server/store/ghost.h"
#include "server/store/index.h"
#include "server/store/locks.h"

// The segment that is being emptied.
struct victim {
    struct segment *segment;  // NULL for none
    size_t offset, fetched;   // how far it has been dealt with, and prefetched
    enum queue_kind fallback; // for a record that stays, if its own queue cannot grow just then
    bool evicting;            // otherwise all live records stay
    bool needs_space;         // its next step does
};

// What a record that needs room may displace. policy.c has the order.
enum claim {
    CLAIM_FREE,   // nothing: repair brings a spare copy of a key that is not hot
    CLAIM_SPARES, // other spare copies: the key is hot
    CLAIM_WRITE,  // spare copies down to their share, and then keys: a client has written it
    CLAIM_MOVE,   // all spare copies, and then keys: it is a key that has changed owner
};

// One record's wait for room.
struct demand {
    enum queue_kind kind;
    size_t bytes;
    enum claim claim;
    bool is_for_heap; // otherwise the bytes are a record's
    bool was_held;    // by this node, before a restart
    bool is_striped;  // it is a small write, which usually needs no space lock
    // Work for it that has freed nothing.
    size_t reprieved_bytes; // of items with heat
    size_t sorted_bytes;    // of items that were in the wrong queue, or were searched for those
};

// Keys that have been evicted, and the sum of their sizes times their ages.
struct evicted {
    double bytes, byte_ms;
};

// See stripes.h. All but `losses` are under `lock`.
struct stripe {
    _Alignas(2 * CACHE_LINE_BYTES) lock_word lock; // CPUs fetch lines in pairs
    bool has_space;                                // its holder has the space lock too
    bool may_clean;                                // its victim, within the allowance
    int64_t allowance_bytes;                       // to append and to clean
    size_t debt_bytes; // cleaning that its writes were to do, and have not
    struct store *store;
    struct segment *open[QUEUE_STRIPED_KINDS];
    struct victim victim;
    struct demand demand;

    // Since it was last settled.
    size_t added_bytes;
    _Atomic size_t spare_credit_bytes;
    struct evicted evicted;

    _Atomic uint64_t losses[STORE_LOSSES];
};

// The search for spare copies among the keys: see strays.h.
struct strays {
    _Atomic uint64_t demoted_bytes; // since the last search began; any thread adds to it
    size_t left;                    // segments
    size_t count;                   // of segments when it began
    size_t number;                  // of the last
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
    _Atomic bool *spare_slots; // each is written under its slot's lock
    _Atomic unsigned lap;      // as MARK_TOLD; it moves on as new records push old ones along
    struct ghost ghost;
    struct stripe *stripes;
    unsigned stripe_count;

    struct space space;

    // Under the space lock.
    _Alignas(CACHE_LINE_BYTES) struct stripe *stripe; // its holder's
    struct sweep sweep;
    unsigned ghost_lap; // when the ghost was last fitted
    size_t lap_bytes;   // added in this lap
    struct strays strays;
    _Atomic size_t spare_credit_bytes; // see policy_claim_of_write; any thread may set it to 0
    unsigned shed_slot;                // where pinned.c goes on
    uint64_t shed_cursor;

    _Atomic bool may_have_pinned_spares; // any thread may set it; pinned.c clears it
    _Atomic double eviction_age_ms;      // a moving average
    bool has_eviction_age;
};

extern _Thread_local unsigned stripes_worker; // from store_set_worker

static inline struct stripe *stripe_of_caller(const struct store *store) {
    unsigned worker = stripes_worker;
    return &store->stripes[worker < store->stripe_count ? worker : worker % store->stripe_count];
}

static inline bool slot_is_spare(const struct store *store, unsigned slot) {
    return atomic_load_explicit(&store->spare_slots[slot], memory_order_relaxed);
}

static inline void store_note_loss(struct store *store, const struct store_key *key,
                                   uint64_t version, enum store_loss loss) {
    if (store->config.forgot) {
        store->config.forgot(store->config.context, key, version, loss);
    }
    atomic_fetch_add_explicit(&stripe_of_caller(store)->losses[loss], 1, memory_order_relaxed);
}

// Removes an item that the caller did not ask to remove, and counts it. Needs the slot's lock.
static inline void store_forget(struct store *store, const struct store_key *key, uint32_t ref,
                                enum store_loss loss) {
    uint64_t base = *index_version_base(&store->index, key);
    store_note_loss(store, key, record_version(space_record(&store->space, ref), base), loss);
    index_remove(&store->index, key, ref);
}

// The loss of a live item of this slot, in this queue.
static inline enum store_loss store_loss_for(const struct store *store, unsigned slot,
                                             enum queue_kind kind) {
    if (kind == QUEUE_PINNED) {
        return STORE_SHED_PINNED;
    }
    return slot_is_spare(store, slot) ? STORE_SHED : STORE_EVICTED;
}

// Needs the slot's lock.
static inline bool store_has_expired(const struct store *store, const struct store_key *key,
                                     const struct record *record, int64_t now_ms) {
    return record_expired(record, now_ms) &&
           !(store->config.defers_expiry &&
             store->config.defers_expiry(store->config.context, key));
}
