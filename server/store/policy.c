// Chooses the segment to evict from.
#include "server/store/policy.h"

#include "common/util.h"
#include "server/store/cleaner.h"
#include "server/store/strays.h"
#include "server/store/stripes.h"
#include "server/store/victim.h"

enum {
    // Shares of the memory, in percent.
    PROBATION_LEAST = 12,
    PROBATION_MOST = 33, // so no scan, however long, flushes the rest
    SPARES_LEAST = 10,   // what writes leave to spare copies in a full cache
    NEW_SPARES_LEAST = 3,

    // Probation grows while the oldest of the main queue has been unused for this many times as
    // long as its own oldest.
    AGE_RATIO = 8,

    // How much fruitless work one record waits for, in segments.
    REPRIEVE_PATIENCE = 2, // then it tries the newest instead, and after twice more ignores heat
    SORT_PATIENCE = 4,     // then it tries the newest spare copies
    SPARES_PATIENCE = 32,  // then it stops looking for those
};

static bool exceeds(const struct space *space, size_t bytes, size_t percent) {
    return bytes > space->budget_bytes / 100 * percent;
}

enum claim policy_claim_of_write(const struct store *store, _Atomic size_t *credit,
                                 struct demand demand, bool is_new) {
    size_t credit_bytes = atomic_load_explicit(credit, memory_order_relaxed);
    if (queue_is_for_spares(demand.kind)) {
        if (credit_bytes < demand.bytes) {
            return CLAIM_SPARES;
        }
        credit_bytes -= demand.bytes;
    } else if (is_new && !exceeds(&store->space, credit_bytes, SPARES_LEAST)) {
        credit_bytes += 2 * demand.bytes;
    }
    atomic_store_explicit(credit, credit_bytes, memory_order_relaxed);
    return CLAIM_WRITE;
}

static void move_credit(_Atomic size_t *from, _Atomic size_t *to, size_t most_bytes) {
    size_t from_bytes = atomic_load_explicit(from, memory_order_relaxed);
    size_t bytes = MIN_OF(from_bytes, most_bytes);
    atomic_store_explicit(from, from_bytes - bytes, memory_order_relaxed);
    atomic_fetch_add_explicit(to, bytes, memory_order_relaxed);
}

void policy_lend_credit(struct store *store, struct stripe *stripe, size_t bytes) {
    move_credit(&store->spare_credit_bytes, &stripe->spare_credit_bytes, bytes);
}

void policy_return_credit(struct store *store, struct stripe *stripe) {
    if (!exceeds(&store->space, store->spare_credit_bytes, SPARES_LEAST)) {
        move_credit(&stripe->spare_credit_bytes, &store->spare_credit_bytes, SIZE_MAX);
    }
    atomic_store_explicit(&stripe->spare_credit_bytes, 0, memory_order_relaxed);
}

static uint64_t age_bytes(const struct space *space, const struct segment *segment) {
    return space->now.added_bytes - segment->opened.added_bytes;
}

static size_t patience_bytes(const struct stripe *stripe, size_t segments) {
    return segments * stripe->store->space.segment_bytes + 2 * stripe->demand.bytes;
}

bool policy_is_ruthless(const struct stripe *stripe) {
    return stripe->demand.reprieved_bytes > 3 * patience_bytes(stripe, REPRIEVE_PATIENCE);
}

static bool is_impatient(const struct store *store) {
    return store->stripe->demand.reprieved_bytes >
               patience_bytes(store->stripe, REPRIEVE_PATIENCE) &&
           !policy_is_ruthless(store->stripe);
}

// The first rule that applies decides. NULL if both queues are empty.
//   1. A write that has met only hot items tries the newest keys, which have had few reads.
//   2. Probation gives way if it is above its greatest share, or the main queue is empty.
//   3. The main queue gives way if probation is within its least share.
//   4. In between, probation gives way, unless the main queue's oldest is far older than its own.
static struct segment *choose_keys(const struct store *store) {
    const struct space *space = &store->space;
    const struct queue *probation = &space->queues[QUEUE_PROBATION];
    struct segment *proven = space->queues[QUEUE_MAIN].oldest;
    if (is_impatient(store) && probation->newest) {
        return probation->newest;
    }
    if (!proven || exceeds(space, probation->size_bytes, PROBATION_MOST)) {
        return probation->oldest;
    }
    if (!exceeds(space, probation->size_bytes, PROBATION_LEAST)) {
        return proven;
    }
    bool is_stale = age_bytes(space, proven) > AGE_RATIO * age_bytes(space, probation->oldest);
    return is_stale ? proven : probation->oldest;
}

// New spares go first, down to their least share. Hot ones go sooner once the whole memory has been
// written anew since their oldest segment began. NULL if both queues are empty.
static struct segment *choose_spares(const struct store *store) {
    const struct space *space = &store->space;
    const struct queue *fresh = &space->queues[QUEUE_NEW_SPARES];
    struct segment *hot = space->queues[QUEUE_HOT_SPARES].oldest;
    // After a promotion the oldest may all be keys now, and those that came since are not.
    if (store->stripe->demand.sorted_bytes > patience_bytes(store->stripe, SORT_PATIENCE) &&
        fresh->newest) {
        return fresh->newest;
    }
    bool hot_is_due = hot && (!exceeds(space, fresh->size_bytes, NEW_SPARES_LEAST) ||
                              age_bytes(space, hot) > space->budget_bytes);
    return hot_is_due ? hot : fresh->oldest;
}

// Counting the items takes a pass over the slots, so it is done only now and then.
static void fit_ghost(struct store *store) {
    if (store->ghost.size == 0 || store->ghost_lap != store->lap) {
        struct store_stats stats;
        store_read_stats(store, &stats);
        ghost_fit(&store->ghost, stats.items);
        store->ghost_lap = store->lap;
    }
}

static size_t evict_from(struct store *store, struct segment *segment, int64_t now_ms) {
    fit_ghost(store);
    victim_begin(store->stripe, segment, true, now_ms);
    return CLEANER_STEP_BYTES;
}

// A client's write leaves the spare copies their share. Any other claim may displace them all.
static bool spares_go_first(const struct store *store) {
    const struct queue *queues = store->space.queues;
    size_t bytes = queues[QUEUE_NEW_SPARES].size_bytes + queues[QUEUE_HOT_SPARES].size_bytes;
    return exceeds(&store->space, bytes,
                   store->stripe->demand.claim == CLAIM_WRITE ? SPARES_LEAST : 0);
}

// What is left is in open segments or another stripe's victim, or is the spare copies' share.
static size_t take_last_resort(struct store *store, int64_t now_ms) {
    struct space *space = &store->space;
    struct segment *segment = choose_spares(store);
    if (segment) {
        return evict_from(store, segment, now_ms);
    }
    bool sealed = space_seal(space, QUEUE_NEW_SPARES) || space_seal(space, QUEUE_HOT_SPARES) ||
                  space_seal(space, QUEUE_PROBATION) || space_seal(space, QUEUE_MAIN) ||
                  stripes_recall(store) || space_seal(space, QUEUE_INDEX);
    return sealed ? CLEANER_STEP_BYTES : 0;
}

static bool may_look_for_spares(const struct stripe *stripe) {
    return stripe->demand.sorted_bytes <= patience_bytes(stripe, SPARES_PATIENCE);
}

bool policy_regrets_victim(const struct store *store) {
    const struct victim *victim = &store->stripe->victim;
    return victim->segment && victim->evicting && !queue_is_for_spares(victim->segment->kind) &&
           strays_are_due(store) && may_look_for_spares(store->stripe);
}

size_t policy_step(struct store *store, int64_t now_ms) {
    struct demand *demand = &store->stripe->demand;
    if (demand->claim == CLAIM_FREE) {
        return 0;
    }
    if (may_look_for_spares(store->stripe)) {
        if (spares_go_first(store)) {
            return evict_from(store, choose_spares(store), now_ms);
        }
        size_t done = strays_search(store, now_ms);
        if (done) {
            demand->sorted_bytes += done;
            return done;
        }
    }
    if (demand->claim == CLAIM_SPARES) {
        return 0;
    }
    struct segment *segment = choose_keys(store);
    return segment ? evict_from(store, segment, now_ms) : take_last_resort(store, now_ms);
}
