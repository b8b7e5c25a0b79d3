// Decides the fate of each record in the segment being emptied.
#include "server/store/victim.h"

#include "common/prefetch.h"
#include "common/util.h"
#include "server/store/batch.h"
#include "server/store/policy.h"

enum {
    DEAD_RECORDS_PER_STEP = 128,
    READ_AHEAD_BYTES = 16 * 1024,
};

// The open segment that has room for a record of the arena, or NULL if it needs the space lock and
// that is not held.
static struct segment *find_room(struct stripe *stripe, enum queue_kind kind, size_t bytes) {
    if (!stripe->has_space) {
        return segment_has_room(stripe->open[kind], bytes) ? stripe->open[kind] : NULL;
    }
    // The last free segment is for the fallback queue, where all of a victim's records would fit.
    struct space *space = &stripe->store->space;
    size_t cost = space_cost(space, kind, bytes);
    bool takes_last = cost && cost + space->segment_bytes > space_free_bytes(space);
    return space_open_for(space, takes_last ? stripe->victim.fallback : kind, bytes);
}

// Returns the work done in bytes, or 0 if it needs the space lock.
static size_t move(struct stripe *stripe, const struct store_key *key, uint32_t ref,
                   enum queue_kind kind, unsigned marks) {
    struct space *space = &stripe->store->space;
    struct segment *segment = space_segment(space, ref);
    struct record *record = space_record(space, ref);
    if (space_segment_is_large(space, segment)) {
        record_set_marks(record, marks);
        space_requeue(space, segment, kind);
        return CACHE_LINE_BYTES;
    }
    size_t bytes = record_bytes(record);
    struct segment *open = find_room(stripe, kind, space_padded(space, bytes));
    if (!open) {
        return 0;
    }
    struct record *copy = memcpy(segment_end(open), record, bytes);
    record_set_marks(copy, marks);
    segment_extend(open, space_padded(space, bytes));
    space_note_expiry(open, record_expiry(record));
    index_repoint(&stripe->store->index, key, ref, space_ref_at(space, copy));
    return bytes;
}

// Keeps an item with all its heat, in the queue that suits its slot's present rank.
static bool keep(struct stripe *stripe, const struct store_key *key, uint32_t ref, int64_t now_ms) {
    struct store *store = stripe->store;
    const struct record *record = space_record(&store->space, ref);
    if (store_has_expired(store, key, record, now_ms)) {
        store_forget(store, key, ref, STORE_EXPIRED);
        return true;
    }
    unsigned marks = record_marks(record);
    enum queue_kind kind = space_segment(&store->space, ref)->kind;
    enum queue_kind home =
        kind == QUEUE_PINNED ? kind : policy_queue_after(store, key->slot, kind, marks & MARK_HEAT);
    size_t done = move(stripe, key, ref, home, marks);
    stripe->demand.sorted_bytes += home == kind ? 0 : done;
    return done > 0;
}

static void evict(struct stripe *stripe, const struct store_key *key, uint32_t ref,
                  int64_t now_ms) {
    struct store *store = stripe->store;
    const struct segment *segment = space_segment(&store->space, ref);
    enum store_loss loss = store_loss_for(store, key->slot, segment->kind);
    if (loss == STORE_EVICTED) {
        // It has not been used since it joined its segment, so the segment's age is a lower bound.
        double bytes = (double)space_item_bytes(&store->space, ref);
        stripe->evicted.bytes += bytes;
        stripe->evicted.byte_ms += bytes * (double)MAX_OF(now_ms - segment->opened.ms, 0);
        if (segment->kind == QUEUE_PROBATION) {
            ghost_add(&store->ghost, key->hash);
        }
    }
    store_forget(store, key, ref, loss);
}

// An item with heat pays one unit of it for another trip. Leaving probation takes it all, since
// reads that follow a write closely say little about later ones. That does not go for a key that a
// handover pushes out early, whose heat may be all that is known of it.
static bool judge(struct stripe *stripe, const struct store_key *key, uint32_t ref,
                  int64_t now_ms) {
    const struct store *store = stripe->store;
    const struct record *record = space_record(&store->space, ref);
    enum queue_kind kind = space_segment(&store->space, ref)->kind;
    bool is_spare = slot_is_spare(store, key->slot);
    if (record_expired(record, now_ms) || (!is_spare && queue_is_for_spares(kind))) {
        return keep(stripe, key, ref, now_ms);
    }
    unsigned marks = record_marks(record);
    unsigned heat = marks & MARK_HEAT;
    unsigned needed = is_spare && kind != QUEUE_HOT_SPARES ? HOT_HEAT : 1;
    if ((heat < needed && !(marks & MARK_REPRIEVE)) || policy_is_ruthless(stripe)) {
        evict(stripe, key, ref, now_ms);
        return true;
    }
    bool pays_all = kind == QUEUE_PROBATION && stripe->demand.claim != CLAIM_MOVE;
    marks -= pays_all ? heat : heat > 0;
    size_t done = move(stripe, key, ref, policy_queue(store, key->slot, true),
                       marks & ~(unsigned)MARK_REPRIEVE);
    stripe->demand.reprieved_bytes += done;
    return done > 0;
}

void victim_begin(struct stripe *stripe, struct segment *segment, bool evicting, int64_t now_ms) {
    struct store *store = stripe->store;
    if (space_segment_is_large(&store->space, segment)) {
        struct batch batch;
        batch_begin(&batch, evicting);
        batch_add(store, &batch, space_ref(&store->space, segment, 0));
        batch_run(stripe, &batch, evicting ? judge : keep, now_ms);
        return;
    }
    space_dequeue(&store->space, segment);
    stripe->victim = (struct victim){.segment = segment,
                                     .fallback = evicting ? QUEUE_MAIN : segment->kind,
                                     .evicting = evicting};
}

static void gather(struct store *store, struct victim *victim, struct batch *batch) {
    const struct segment *segment = victim->segment;
    size_t filled_bytes = segment->filled_bytes;
    // Each record's size leads to the next, so the misses would otherwise come one at a time.
    size_t ahead = MIN_OF(victim->offset + READ_AHEAD_BYTES, filled_bytes);
    size_t fetched = MAX_OF(victim->fetched, victim->offset);
    prefetch_bytes_to_write(segment->base + fetched, ahead - MIN_OF(fetched, ahead));
    victim->fetched = ahead;
    batch_begin(batch, victim->evicting);
    for (size_t walked = 0; walked < DEAD_RECORDS_PER_STEP && batch->count < BATCH_RECORDS &&
                            victim->offset < filled_bytes;
         walked++) {
        const struct record *record = (const struct record *)(segment->base + victim->offset);
        if (record_marks(record) & MARK_LIVE) {
            batch_add(store, batch, space_ref_at(&store->space, record));
        }
        victim->offset += space_padded(&store->space, record_bytes(record));
    }
}

static void advance_pages(struct store *store, struct victim *victim) {
    struct page *page = (struct page *)(victim->segment->base + victim->offset);
    victim->offset += (size_t)page->span_lines * CACHE_LINE_BYTES;
    lock_word *taken = locks_visit(&store->locks, page->slot);
    if (page->used_lines) {
        index_move_page(&store->index, page);
    }
    locks_end_visit(taken);
}

static bool is_empty(const struct victim *victim) {
    return victim->offset == victim->segment->filled_bytes || victim->segment->live_bytes == 0;
}

size_t victim_advance(struct stripe *stripe, int64_t now_ms) {
    struct store *store = stripe->store;
    struct victim *victim = &stripe->victim;
    struct segment *segment = victim->segment;
    size_t start = victim->offset;
    victim->needs_space = false;
    if (segment->kind == QUEUE_INDEX) {
        advance_pages(store, victim);
    } else {
        struct batch batch;
        gather(store, victim, &batch);
        batch_run(stripe, &batch, victim->evicting ? judge : keep, now_ms);
    }
    if (is_empty(victim)) {
        if (store->sweep.segment == segment) {
            store->sweep.segment = NULL;
        }
        space_release(&store->space, segment);
        victim->segment = NULL;
    }
    return MAX_OF(victim->offset - start, (size_t)CACHE_LINE_BYTES);
}

size_t victim_advance_alone(struct stripe *stripe, unsigned held_slot, int64_t now_ms) {
    struct victim *victim = &stripe->victim;
    size_t start = victim->offset;
    struct batch batch;
    gather(stripe->store, victim, &batch);
    size_t count = batch_try(stripe, &batch, victim->evicting ? judge : keep, held_slot, now_ms);
    if (count < batch.count) {
        const uint8_t *next =
            (const uint8_t *)space_record(&stripe->store->space, batch.refs[count]);
        victim->offset = (size_t)(next - victim->segment->base);
    }
    victim->needs_space |= is_empty(victim);
    return victim->offset - start;
}
