// Settles a stripe's accounts each time that its worker takes the space lock.
#include "server/store/stripes.h"

#include "server/store/cleaner.h"
#include "server/store/items.h"
#include "server/store/policy.h"
#include "server/store/victim.h"

#include <assert.h>
#include <stdlib.h>

enum {
    // A stripe may leave six segments unused, which this keeps to 5% of the memory.
    SEGMENTS_PER_STRIPE = 120,
    // An allowance bounds how long a stripe goes on with an eviction that is no longer needed.
    ALLOWANCES_PER_SEGMENT = 4,
    MOST_ALLOWANCE_BYTES = 128 * 1024,
    LAPS_PER_FILL = 2,
    AGE_WEIGHT = 8, // how many segments the age of evicted keys is averaged over
};

_Thread_local unsigned stripes_worker;

void store_set_worker(unsigned index) {
    stripes_worker = index;
}

bool stripes_init(struct store *store) {
    size_t count = MIN_OF(store->config.threads, store->space.arena_count / SEGMENTS_PER_STRIPE);
    count = MAX_OF(count, (size_t)1);
    store->stripes = aligned_alloc(_Alignof(struct stripe), count * sizeof *store->stripes);
    if (!store->stripes) {
        return false;
    }
    store->stripe_count = (unsigned)count;
    memset(store->stripes, 0, count * sizeof *store->stripes);
    for (size_t i = 0; i < count; i++) {
        store->stripes[i].store = store;
    }
    return true;
}

void stripes_count_added(struct store *store, size_t bytes) {
    store->space.now.added_bytes += bytes;
    store->lap_bytes += bytes;
    if (store->lap_bytes >= store->space.budget_bytes / LAPS_PER_FILL) {
        store->lap_bytes = 0;
        store->lap = lap_after(store->lap);
    }
}

static void average_age(struct store *store, struct evicted evicted) {
    double mean_ms = atomic_load_explicit(&store->eviction_age_ms, memory_order_relaxed);
    double weight = evicted.bytes / (double)(AGE_WEIGHT * store->space.segment_bytes);
    weight = store->has_eviction_age ? MIN_OF(weight, 1) : 1;
    mean_ms += (evicted.byte_ms / evicted.bytes - mean_ms) * weight;
    atomic_store_explicit(&store->eviction_age_ms, mean_ms, memory_order_relaxed);
    store->has_eviction_age = true;
}

static void settle(struct store *store, struct stripe *stripe) {
    stripes_count_added(store, stripe->added_bytes);
    policy_return_credit(store, stripe);
    if (stripe->evicted.bytes > 0) {
        average_age(store, stripe->evicted);
    }
    stripe->added_bytes = 0;
    stripe->evicted = (struct evicted){0};
    stripe->allowance_bytes = 0;
    stripe->may_clean = stripe->demand.is_striped = false;
}

static void take(struct store *store, struct stripe *stripe) {
    if (store->locks.slots) {
        lock_take(&stripe->lock);
    }
    settle(store, stripe);
    space_use_open(&store->space, stripe->open);
}

void stripes_enter_space(struct store *store, int held_slot) {
    locks_enter_space(&store->locks, held_slot);
    store->stripe = stripe_of_caller(store);
    take(store, store->stripe);
    store->stripe->has_space = true;
}

void stripes_leave_space(struct store *store, int held_slot) {
    // The next holder may have another victim, and that needs a free segment too.
    while (store->stripe->victim.segment &&
           space_free_bytes(&store->space) < store->space.segment_bytes) {
        assert(!store->index.cleared);
        victim_advance(store->stripe, store->space.now.ms);
    }
    store->stripe->has_space = false;
    lock_release(&store->stripe->lock);
    locks_leave_space(&store->locks, held_slot);
}

void stripes_allow(struct store *store) {
    size_t bytes =
        MIN_OF(store->space.segment_bytes / ALLOWANCES_PER_SEGMENT, (size_t)MOST_ALLOWANCE_BYTES);
    store->stripe->allowance_bytes = (int64_t)bytes;
    policy_lend_credit(store, store->stripe, bytes);
}

// A stripe's open segments change only under the space lock, so they can be read without its own.
void stripes_await_append(struct store *store, const struct segment *segment) {
    enum queue_kind kind = segment->kind;
    for (unsigned i = 0; kind < QUEUE_STRIPED_KINDS && i < store->stripe_count; i++) {
        struct stripe *other = &store->stripes[i];
        if (other != store->stripe && other->open[kind] == segment) {
            lock_take(&other->lock);
            lock_release(&other->lock);
        }
    }
}

bool stripes_recall(struct store *store) {
    struct stripe *own = store->stripe;
    bool found = false;
    for (unsigned i = 0; i < store->stripe_count && !found; i++) {
        struct stripe *other = &store->stripes[i];
        if (other == own) {
            continue;
        }
        take(store, other);
        own->victim = other->victim;
        other->victim = (struct victim){0};
        found = own->victim.segment != NULL;
        for (unsigned kind = 0; kind < QUEUE_STRIPED_KINDS; kind++) {
            found |= space_seal(&store->space, (enum queue_kind)kind);
        }
        lock_release(&other->lock);
    }
    space_use_open(&store->space, own->open);
    return found;
}

static void clean(struct stripe *stripe, struct demand demand, unsigned held_slot, int64_t now_ms) {
    stripe->debt_bytes += demand.bytes * CLEANER_WORK_PER_BYTE;
    for (size_t done = 1; done && stripe->debt_bytes && stripe->allowance_bytes > 0;) {
        stripe->demand = demand; // this work is ahead of need, so it tries nobody's patience
        done = victim_advance_alone(stripe, held_slot, now_ms);
        stripe->debt_bytes -= MIN_OF(done, stripe->debt_bytes);
        stripe->allowance_bytes =
            stripe->victim.needs_space ? 0 : stripe->allowance_bytes - (int64_t)done;
    }
}

void stripe_finish(struct stripe *stripe, struct demand demand, unsigned held_slot,
                   int64_t now_ms) {
    stripe->allowance_bytes -= (int64_t)demand.bytes;
    if (stripe->may_clean && victim_can_go_alone(&stripe->victim) &&
        victim_suits(&stripe->victim, demand.claim)) {
        clean(stripe, demand, held_slot, now_ms);
    }
    lock_release(&stripe->lock);
}
