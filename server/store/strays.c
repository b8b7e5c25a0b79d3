// Visits every segment once, after enough has been demoted to be worth it.
#include "server/store/strays.h"

#include "server/store/victim.h"

enum {
    WORTHWHILE_SHARE = 64, // of the memory
    // A prime above any number of segments. Strays often lie together, and a stride soon meets
    // some.
    STRIDE = 1000000007,
    READS_PER_MOVE = 4, // how much quicker it is to pass a record than to move it
};

static bool is_stray(const struct store *store, const struct record *record) {
    return record_marks(record) & MARK_LIVE && slot_is_spare(store, record_slot(record));
}

static bool is_worth_sorting(const struct store *store, const struct segment *segment) {
    size_t stray_bytes = 0;
    for (size_t offset = 0, bytes = 0; offset < segment->filled_bytes; offset += bytes) {
        const struct record *record = (const struct record *)(segment->base + offset);
        bytes = space_padded(&store->space, record_bytes(record));
        stray_bytes += is_stray(store, record) ? bytes : 0;
    }
    return stray_bytes && (space_segment_is_large(&store->space, segment) ||
                           segment->live_bytes - (int64_t)stray_bytes <= segment->compact_at_bytes);
}

bool strays_are_due(const struct store *store) {
    return !store->strays.left &&
           store->strays.demoted_bytes > store->space.budget_bytes / WORTHWHILE_SHARE;
}

size_t strays_search(struct store *store, int64_t now_ms) {
    struct strays *strays = &store->strays;
    struct space *space = &store->space;
    if (strays_are_due(store)) {
        strays->demoted_bytes = 0;
        strays->left = strays->count = space->arena_count + space->large_count;
    }
    while (strays->left) {
        strays->left--;
        strays->number = (strays->number + STRIDE) % strays->count;
        struct segment *segment = &space->segments[strays->number];
        if (segment->queued && (segment->kind == QUEUE_PROBATION || segment->kind == QUEUE_MAIN)) {
            bool is_large = space_segment_is_large(space, segment);
            if (is_worth_sorting(store, segment)) {
                victim_begin(store->stripe, segment, false, now_ms);
            }
            return is_large ? CACHE_LINE_BYTES : space->segment_bytes / READS_PER_MOVE;
        }
    }
    return 0;
}
