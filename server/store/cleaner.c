// Chooses what to clean next, and how much of it one write pays for.
#include "server/store/cleaner.h"

#include "server/store/sweep.h"
#include "server/store/victim.h"

#include <assert.h>

enum {
    PROBATION_SHARE = 10, // a tenth of the memory, as in S3-FIFO
    WORK_PER_BYTE = 32,   // bytes that a write cleans for each that it adds
    STEP_BYTES = 2048,    // what a step that passes no bytes is counted as
    TIDY_BYTES = 128 * 1024,
    PATIENCE_SEGMENTS = 2,
};

enum urgency {
    RELAXED,   // memory is plentiful: compact what is cheap to compact
    SHORT,     // compact what is worth it, or else evict
    IMPATIENT, // a write has waited for a long run of hot items: try the newest instead
    RUTHLESS,  // those were hot too: take no notice of heat
};

// The segment with the least to move, of those worth compacting.
static struct segment *find_garbage(struct space *space, enum urgency urgency) {
    struct segment *best = NULL;
    int64_t best_bytes = INT64_MAX;
    for (size_t i = 0; i < space->arena_count; i++) {
        struct segment *segment = &space->segments[i];
        int64_t live_bytes = segment->live_bytes;
        if (!segment->queued || live_bytes > segment->compact_at_bytes) {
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
static void prefer_compaction(struct store *store, enum urgency urgency) {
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
        victim_begin(store, segment, false);
    }
}

static struct segment *choose_eviction(struct space *space, enum urgency urgency) {
    const struct queue *probation = &space->queues[QUEUE_PROBATION];
    const struct queue *main_queue = &space->queues[QUEUE_MAIN];
    if (urgency == IMPATIENT && probation->newest) {
        return probation->newest;
    }
    if (probation->size_bytes > space->budget_bytes / PROBATION_SHARE || !main_queue->oldest) {
        return probation->oldest;
    }
    return main_queue->oldest;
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

// Returns false if there is nothing to evict.
static bool begin_eviction(struct store *store, enum urgency urgency, int64_t now_ms) {
    struct space *space = &store->space;
    struct segment *segment = choose_eviction(space, urgency);
    if (!segment) {
        return space_seal(space, QUEUE_PROBATION) || space_seal(space, QUEUE_MAIN) ||
               space_seal(space, QUEUE_INDEX);
    }
    fit_ghost(store);
    if (space_segment_is_large(space, segment)) {
        victim_judge_large(store, segment, urgency != RUTHLESS, now_ms);
    } else {
        victim_begin(store, segment, true);
    }
    return true;
}

// Does the most useful small thing. Returns the work done in bytes, which is 0 if there was none.
static size_t step(struct store *store, enum urgency urgency, int64_t now_ms) {
    const struct victim *victim = &store->victim;
    if (index_free_cleared(&store->index)) {
        return TIDY_BYTES / 4;
    }
    if (space_collect_large(&store->space)) {
        return STEP_BYTES;
    }
    if (!victim->segment || victim->evicting) {
        prefer_compaction(store, urgency);
    }
    if (victim->segment && !victim->evicting) {
        return victim_advance(store, true, now_ms);
    }
    if (urgency == RELAXED) {
        return 0;
    }
    if (sweep_step(store, now_ms)) {
        return STEP_BYTES;
    }
    if (victim->segment) {
        return victim_advance(store, urgency != RUTHLESS, now_ms);
    }
    return begin_eviction(store, urgency, now_ms) ? STEP_BYTES : 0;
}

static bool has_room(const struct space *space, enum queue_kind kind, size_t bytes,
                     size_t spare_segments) {
    return space_free_bytes(space) >=
           space_cost(space, kind, bytes) + spare_segments * space->segment_bytes;
}

static enum urgency urgency_after(const struct store *store, size_t bytes) {
    size_t patience_bytes = PATIENCE_SEGMENTS * store->space.segment_bytes + 2 * bytes;
    if (store->moved_bytes <= patience_bytes) {
        return SHORT;
    }
    return store->moved_bytes <= 2 * patience_bytes ? IMPATIENT : RUTHLESS;
}

void cleaner_make_room(struct store *store, enum queue_kind kind, size_t bytes, int64_t now_ms) {
    const struct space *space = &store->space;
    for (size_t work = 0; work < bytes * WORK_PER_BYTE;) {
        bool plenty =
            has_room(space, kind, bytes, CLEANER_RESERVED_SEGMENTS + CLEANER_SLACK_SEGMENTS);
        size_t done = step(store, plenty ? RELAXED : SHORT, now_ms);
        if (done == 0) {
            break;
        }
        work += done;
    }
    store->moved_bytes = 0;
    while (!has_room(space, kind, bytes, CLEANER_RESERVED_SEGMENTS)) {
        size_t done = step(store, urgency_after(store, bytes), now_ms);
        assert(done > 0);
    }
}

bool cleaner_tidy(struct store *store, int64_t now_ms) {
    store->space.grew = true;
    for (size_t work = 0; work < TIDY_BYTES;) {
        size_t done = step(store, RELAXED, now_ms);
        if (done == 0 && !sweep_step(store, now_ms)) {
            return space_drop_spare(&store->space);
        }
        work += done ? done : STEP_BYTES;
    }
    return true;
}
