// Picks the segments to search for expired items, and paces the search.
#include "server/store/sweep.h"

#include "server/store/batch.h"
#include "server/store/stripes.h"

enum {
    RECORDS_PER_STEP = 256,
    SEGMENTS_PER_LOOK = 8192, // more than the arena has, but each object has one too
    LOOK_INTERVAL_MS = 10,
    MIN_REST_MS = 100,
    REST_BYTES_PER_MS = 256 * 1024,
    // An expired object in a spare slot stays this long, which is more than a copy can lag. A patch
    // that gives it more time may be on its way, and could not bring it back.
    SPARE_GRACE_MS = 5000,
};

// With expiries spread over time every segment always has one that is due. A rest in proportion to
// the memory in use keeps the walking to a small share of a core at any size.
static void begin(struct store *store, struct segment *segment, int64_t now_ms) {
    store->sweep.segment = segment;
    store->sweep.offset = 0;
    segment->soonest_ms = INT64_MAX;
    // The walk finds `soonest_ms` afresh. A writer that read the old one has not noted its record's
    // expiry, so the walk must see that record.
    stripes_await_append(store, segment);
    segment->rest_until_ms =
        now_ms + MIN_REST_MS + (int64_t)(store->space.committed_bytes / REST_BYTES_PER_MS);
}

static bool begin_next(struct store *store, int64_t now_ms) {
    struct sweep *sweep = &store->sweep;
    if (now_ms < sweep->next_look_ms) {
        return false;
    }
    size_t count = store->space.arena_count + store->space.large_count;
    for (size_t i = 0; i < count && i < SEGMENTS_PER_LOOK; i++) {
        sweep->next_number = sweep->next_number + 1 < count ? sweep->next_number + 1 : 0;
        struct segment *segment = &store->space.segments[sweep->next_number];
        if (segment->filled_bytes && segment->soonest_ms <= now_ms &&
            segment->rest_until_ms <= now_ms) {
            begin(store, segment, now_ms);
            return true;
        }
    }
    sweep->next_look_ms = now_ms + LOOK_INTERVAL_MS;
    return false;
}

// Returns whether a record has expired. If it will do so later, its segment is told.
static bool is_due(struct store *store, struct segment *segment, const struct record *record,
                   int64_t now_ms) {
    if (!(record->shape & SHAPE_EXPIRY) || !(record_marks(record) & MARK_LIVE)) {
        return false;
    }
    lock_word *taken = locks_visit(&store->locks, record_slot(record));
    bool due = record_expired(record, now_ms);
    if (!due) {
        space_note_expiry(segment, record_expiry(record));
    }
    locks_end_visit(taken);
    return due;
}

static bool expire(struct stripe *stripe, const struct store_key *key, uint32_t ref,
                   int64_t now_ms) {
    struct store *store = stripe->store;
    // It may have been given more time since is_due.
    const struct record *record = space_record(&store->space, ref);
    bool has_grace =
        space_segment(&store->space, ref)->has_object && slot_is_spare(store, key->slot);
    if (store_has_expired(store, key, record, now_ms - (has_grace ? SPARE_GRACE_MS : 0))) {
        store_forget(store, key, ref, STORE_EXPIRED);
    } else {
        space_note_expiry(space_segment(&store->space, ref), record_expiry(record));
    }
    return true;
}

bool sweep_step(struct store *store, int64_t now_ms) {
    struct sweep *sweep = &store->sweep;
    if (!sweep->segment && !begin_next(store, now_ms)) {
        return false;
    }
    struct segment *segment = sweep->segment;
    struct batch batch;
    batch_begin(&batch, true);
    for (size_t walked = 0; walked < RECORDS_PER_STEP && batch.count < BATCH_RECORDS &&
                            sweep->offset < segment->filled_bytes;
         walked++) {
        const struct record *record = (const struct record *)(segment->base + sweep->offset);
        if (is_due(store, segment, record, now_ms)) {
            batch_add(store, &batch, space_ref(&store->space, segment, sweep->offset));
        }
        sweep->offset += space_padded(&store->space, record_bytes(record));
    }
    batch_run(store->stripe, &batch, expire, now_ms);
    if (sweep->offset >= segment->filled_bytes) {
        sweep->segment = NULL;
    }
    return true;
}
