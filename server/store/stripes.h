// Lets each worker insert and evict without the space lock.
//
// A stripe has its own open segments, its own victim, and a lock that is normally only its
// worker's. The space lock is still needed to decide what to clean, to take or free a segment, and
// for large, pinned or repaired records. A write that has been there and found no other work leaves
// its stripe an allowance, within which later writes only append and clean that victim.
//
// With only a stripe's lock, a thread waits for no lock of the store: if it finds a slot busy, it
// leaves the rest of the victim for later. So the holder of the space lock can wait for any stripe.
#pragma once

#include "server/store/state.h"

bool stripes_init(struct store *store);

// Takes and releases the space lock, and with it the caller's stripe as `store->stripe`.
// `held_slot` is as for locks_enter_space.
void stripes_enter_space(struct store *store, int held_slot);
void stripes_leave_space(struct store *store, int held_slot);

// These need the space lock.

// Counts bytes of new records, which is how the store's time passes.
void stripes_count_added(struct store *store, size_t bytes);

// Renews the allowance of `store->stripe`.
void stripes_allow(struct store *store);

// If another stripe has this segment open, waits for the append that it may be in the middle of.
void stripes_await_append(struct store *store, const struct segment *segment);

// Closes another stripe's open segments, or takes its victim for `store->stripe`, which has none.
// Returns false if no other has either.
bool stripes_recall(struct store *store);

// These need a slot's lock, and not the space lock.

// The caller's stripe, locked, if that is free and has some allowance left. Otherwise NULL.
static inline struct stripe *stripe_try(struct store *store) {
    struct stripe *stripe = stripe_of_caller(store);
    if (store->locks.slots && !lock_try(&stripe->lock)) {
        return NULL;
    }
    if (stripe->allowance_bytes <= 0) {
        lock_release(&stripe->lock);
        return NULL;
    }
    return stripe;
}

// Ends a write of `demand`: does its share of the cleaning, and releases the stripe.
void stripe_finish(struct stripe *stripe, struct demand demand, unsigned held_slot, int64_t now_ms);
