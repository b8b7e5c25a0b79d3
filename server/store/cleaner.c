// Chooses what to clean next, and how much of it one write pays for.
#include "server/store/cleaner.h"

#include "server/store/heap.h"
#include "server/store/policy.h"
#include "server/store/stripes.h"
#include "server/store/sweep.h"
#include "server/store/victim.h"

enum {
    TIDY_BYTES = 128 * 1024,
    LEAST_ROOM_SHARE = 32, // of the memory, for store_free_room
};

enum urgency {
    RELAXED, // memory is plentiful: compact what is cheap to compact
    SHORT,   // compact what is worth it, or else evict
};

// Each stripe may take a segment while its victim is still being emptied.
static size_t plenty_segments(const struct store *store) {
    return CLEANER_RESERVED_SEGMENTS + CLEANER_SLACK_SEGMENTS + store->stripe_count - 1;
}

// The free segments that a record must leave. A spare copy from repair leaves more than a write
// does, so that no later write has to evict a key because of it.
static size_t segments_left(const struct store *store, enum claim claim) {
    return claim == CLAIM_FREE ? plenty_segments(store) + 1
                               : CLEANER_RESERVED_SEGMENTS + (claim == CLAIM_SPARES);
}

static bool is_worth_compacting(const struct segment *segment) {
    return segment->queued && segment->live_bytes <= segment->compact_at_bytes;
}

// The segment with the least to move, of those worth compacting.
static struct segment *find_garbage(struct space *space, enum urgency urgency) {
    struct segment *best = NULL;
    int64_t best_bytes = INT64_MAX;
    for (size_t i = 0; i < space->arena_count; i++) {
        struct segment *segment = &space->segments[i];
        int64_t live_bytes = segment->live_bytes;
        if (!is_worth_compacting(segment)) {
            continue;
        }
        // Pages are moved whole, so they are always cheap.
        bool cheap = segment->kind == QUEUE_INDEX || live_bytes < (int64_t)segment->size_bytes / 2;
        if (live_bytes < best_bytes && (cheap || urgency != RELAXED)) {
            best = segment;
            best_bytes = live_bytes;
        }
    }
    return best;
}

// Starts a compaction if there is garbage. An eviction under way then keeps the rest of its items.
static void prefer_compaction(struct store *store, enum urgency urgency, int64_t now_ms) {
    struct space *space = &store->space;
    if (!space->has_garbage || (urgency == RELAXED && !space->grew)) {
        return;
    }
    space->grew = false;
    if (urgency != RELAXED) {
        space->has_garbage = false;
    }
    struct segment *segment = find_garbage(space, urgency);
    if (!segment) {
        return;
    }
    space->has_garbage = space->grew = true;
    if (store->stripe->victim.segment) {
        store->stripe->victim.evicting = false;
    } else {
        victim_begin(store->stripe, segment, false, now_ms);
    }
}

// A write leaves what it can of the victim until it has let go of the space lock.
static size_t advance(struct stripe *stripe, int64_t now_ms) {
    if (stripe->demand.is_striped && victim_can_go_alone(&stripe->victim)) {
        stripe->may_clean = true;
        return 0;
    }
    return victim_advance(stripe, now_ms);
}

// Does the most useful small thing. Returns the work done in bytes, which is 0 if there was none.
static size_t step(struct store *store, enum urgency urgency, int64_t now_ms) {
    const struct victim *victim = &store->stripe->victim;
    if (index_free_cleared(&store->index)) {
        return TIDY_BYTES / 4;
    }
    if (space_collect_large(&store->space)) {
        return CLEANER_STEP_BYTES;
    }
    size_t freed_bytes = heap_free_some(&store->space);
    if (freed_bytes) {
        return freed_bytes / 4; // which is quicker than moving them
    }
    if (policy_regrets_victim(store)) {
        store->stripe->victim.evicting = false;
    }
    if (!victim->segment || victim->evicting) {
        prefer_compaction(store, urgency, now_ms);
    }
    if (victim->segment && !victim->evicting) {
        return advance(store->stripe, now_ms);
    }
    if (urgency == RELAXED) {
        return 0;
    }
    if (sweep_step(store, now_ms)) {
        return CLEANER_STEP_BYTES;
    }
    if (victim->segment) {
        return victim_suits(victim, store->stripe->demand.claim) ? advance(store->stripe, now_ms)
                                                                 : 0;
    }
    return policy_step(store, now_ms);
}

static bool has_room(const struct store *store, size_t left) {
    const struct space *space = &store->space;
    const struct demand *demand = &store->stripe->demand;
    size_t cost =
        demand->is_for_heap ? demand->bytes : space_cost(space, demand->kind, demand->bytes);
    return space_free_bytes(space) >= cost + left * space->segment_bytes;
}

// Does up to `bytes` of work before it is needed. Returns whether that was all there is to do here.
static bool work_ahead(struct store *store, struct demand demand, size_t bytes, int64_t now_ms) {
    for (size_t work = 0; work < bytes;) {
        store->stripe->demand = demand; // it tries nobody's patience
        size_t done =
            step(store, has_room(store, plenty_segments(store)) ? RELAXED : SHORT, now_ms);
        if (done == 0) {
            return true;
        }
        work += done;
    }
    return false;
}

bool cleaner_make_room(struct store *store, struct demand demand, int64_t now_ms) {
    struct stripe *stripe = store->stripe;
    struct demand urgent = demand;
    urgent.is_striped = false; // so it leaves no work for later
    store->space.now.ms = now_ms;
    // A stripe that falls behind would run out of free segments, and then evict hot items.
    if (stripe->debt_bytes > store->space.segment_bytes / 2) {
        work_ahead(store, urgent, stripe->debt_bytes, now_ms);
        stripe->debt_bytes = 0;
    }
    if (work_ahead(store, demand, demand.bytes * CLEANER_WORK_PER_BYTE, now_ms) &&
        demand.is_striped) {
        stripe->debt_bytes = stripe->may_clean ? stripe->debt_bytes : 0;
        stripes_allow(store);
    }
    stripe->demand = urgent;
    while (!has_room(store, segments_left(store, demand.claim))) {
        if (step(store, SHORT, now_ms) == 0) {
            return false;
        }
    }
    return true;
}

bool cleaner_tidy(struct store *store, int64_t now_ms) {
    store->space.now.ms = now_ms;
    store->space.grew = true;
    for (size_t work = 0; work < TIDY_BYTES;) {
        size_t done = step(store, RELAXED, now_ms);
        if (done == 0 && !sweep_step(store, now_ms)) {
            return space_drop_idle_large(&store->space);
        }
        work += done ? done : CLEANER_STEP_BYTES;
    }
    return true;
}

static int64_t count_room(struct store *store) {
    struct space *space = &store->space;
    int64_t bytes = (int64_t)space_free_bytes(space) -
                    (int64_t)((segments_left(store, CLAIM_FREE) + 1) * space->segment_bytes);
    for (size_t i = 0; i < space->arena_count; i++) {
        const struct segment *segment = &space->segments[i];
        if (is_worth_compacting(segment)) {
            bytes += (int64_t)segment->filled_bytes - segment->live_bytes;
        }
    }
    return bytes < (int64_t)(space->budget_bytes / LEAST_ROOM_SHARE) ? 0 : bytes;
}

int64_t store_free_room(struct store *store) {
    stripes_enter_space(store, LOCKS_NO_SLOT);
    space_collect_large(&store->space);
    bool is_freeing = store->index.cleared || store->space.digging || store->space.graves;
    int64_t bytes = is_freeing ? -1 : count_room(store);
    stripes_leave_space(store, LOCKS_NO_SLOT);
    return bytes;
}
