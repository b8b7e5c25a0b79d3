// Chooses what to clean next, and how much of it one write pays for.
#include "server/store/cleaner.h"

#include "server/store/heap.h"
#include "server/store/policy.h"
#include "server/store/sweep.h"
#include "server/store/victim.h"

enum {
    WORK_PER_BYTE = 32, // bytes that a write cleans for each that it adds
    TIDY_BYTES = 128 * 1024,
    PLENTY_SEGMENTS = CLEANER_RESERVED_SEGMENTS + CLEANER_SLACK_SEGMENTS,
    LEAST_ROOM_SHARE = 32, // of the memory, for store_free_room
};

enum urgency {
    RELAXED, // memory is plentiful: compact what is cheap to compact
    SHORT,   // compact what is worth it, or else evict
};

// The free segments that a record must leave. A spare copy from repair leaves more than a write
// does, so that no later write has to evict a key because of it.
static const size_t SEGMENTS_LEFT[] = {
    [CLAIM_FREE] = PLENTY_SEGMENTS + 1,
    [CLAIM_SPARES] = CLEANER_RESERVED_SEGMENTS + 1,
    [CLAIM_WRITE] = CLEANER_RESERVED_SEGMENTS,
    [CLAIM_MOVE] = CLEANER_RESERVED_SEGMENTS,
};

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
    if (store->victim.segment) {
        store->victim.evicting = false;
    } else {
        victim_begin(store, segment, false, now_ms);
    }
}

// An eviction that another demand began is left unfinished by one that could not have begun it.
static bool may_go_on_evicting(const struct store *store) {
    enum claim claim = store->demand.claim;
    return claim >= CLAIM_WRITE ||
           (claim == CLAIM_SPARES && queue_is_for_spares(store->victim.segment->kind));
}

// Does the most useful small thing. Returns the work done in bytes, which is 0 if there was none.
static size_t step(struct store *store, enum urgency urgency, int64_t now_ms) {
    const struct victim *victim = &store->victim;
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
    if (!victim->segment || victim->evicting) {
        prefer_compaction(store, urgency, now_ms);
    }
    if (victim->segment && !victim->evicting) {
        return victim_advance(store, now_ms);
    }
    if (urgency == RELAXED) {
        return 0;
    }
    if (sweep_step(store, now_ms)) {
        return CLEANER_STEP_BYTES;
    }
    if (victim->segment) {
        return may_go_on_evicting(store) ? victim_advance(store, now_ms) : 0;
    }
    return policy_step(store, now_ms);
}

static bool has_room(const struct store *store, size_t segments_left) {
    const struct space *space = &store->space;
    const struct demand *demand = &store->demand;
    size_t cost =
        demand->is_for_heap ? demand->bytes : space_cost(space, demand->kind, demand->bytes);
    return space_free_bytes(space) >= cost + segments_left * space->segment_bytes;
}

bool cleaner_make_room(struct store *store, struct demand demand, int64_t now_ms) {
    store->space.now.ms = now_ms;
    store->demand = demand;
    for (size_t work = 0; work < demand.bytes * WORK_PER_BYTE;) {
        size_t done = step(store, has_room(store, PLENTY_SEGMENTS) ? RELAXED : SHORT, now_ms);
        if (done == 0) {
            break;
        }
        work += done;
        store->demand = demand; // this work is ahead of need, so it tries nobody's patience
    }
    while (!has_room(store, SEGMENTS_LEFT[demand.claim])) {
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
                    (int64_t)((SEGMENTS_LEFT[CLAIM_FREE] + 1) * space->segment_bytes);
    for (size_t i = 0; i < space->arena_count; i++) {
        const struct segment *segment = &space->segments[i];
        if (is_worth_compacting(segment)) {
            bytes += (int64_t)segment->filled_bytes - segment->live_bytes;
        }
    }
    return bytes < (int64_t)(space->budget_bytes / LEAST_ROOM_SHARE) ? 0 : bytes;
}

int64_t store_free_room(struct store *store) {
    locks_enter_space(&store->locks, LOCKS_NO_SLOT);
    space_collect_large(&store->space);
    bool is_freeing = store->index.cleared || store->space.digging || store->space.graves;
    int64_t bytes = is_freeing ? -1 : count_room(store);
    locks_leave_space(&store->locks, LOCKS_NO_SLOT);
    return bytes;
}
