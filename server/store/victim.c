// Decides the fate of each record in the segment being emptied.
#include "server/store/victim.h"

#include "common/util.h"
#include "server/store/batch.h"
#include "server/store/policy.h"

enum {
    DEAD_RECORDS_PER_STEP = 128,
    AGE_WEIGHT = 8, // how many segments the age of evicted keys is averaged over
};

// Returns the work done in bytes.
static size_t move(struct store *store, const struct store_key *key, uint32_t ref,
                   enum queue_kind kind) {
    struct space *space = &store->space;
    struct segment *segment = space_segment(space, ref);
    if (space_segment_is_large(space, segment)) {
        space_requeue(space, segment, kind);
        return SPACE_LINE_BYTES;
    }
    const struct record *record = space_record(space, ref);
    size_t bytes = record_bytes(record);
    // The last free segment is for the fallback queue, where all of a victim's records would fit.
    size_t cost = space_cost(space, kind, space_padded(space, bytes));
    if (cost && cost + space->segment_bytes > space_free_bytes(space)) {
        kind = store->victim.fallback;
    }
    uint32_t copy;
    space_add_record(space, kind, space_padded(space, bytes), &copy);
    memcpy(space_record(space, copy), record, bytes);
    space_note_expiry(space_segment(space, copy), record_expiry(record));
    index_repoint(&store->index, key, ref, copy);
    return bytes;
}

// Keeps an item with all its heat, in the queue that suits its slot's present rank.
static void keep(struct store *store, const struct store_key *key, uint32_t ref, int64_t now_ms) {
    const struct record *record = space_record(&store->space, ref);
    enum queue_kind kind = space_segment(&store->space, ref)->kind;
    if (store_has_expired(store, key, record, now_ms)) {
        store_forget(store, key, ref, STORE_EXPIRED);
    } else if (kind == QUEUE_PINNED) {
        move(store, key, ref, kind);
    } else {
        enum queue_kind home =
            policy_queue_after(store, key->slot, kind, record_marks(record) & MARK_HEAT);
        size_t done = move(store, key, ref, home);
        store->demand.sorted_bytes += home == kind ? 0 : done;
    }
}

// It has not been used since it joined its segment, so the segment's age is a lower bound.
static void note_age(struct store *store, const struct segment *segment, size_t bytes) {
    double age_ms = (double)(store->space.now.ms - segment->opened.ms);
    double mean_ms = atomic_load_explicit(&store->eviction_age_ms, memory_order_relaxed);
    double weight = (double)bytes / (double)(AGE_WEIGHT * store->space.segment_bytes);
    weight = store->losses[STORE_EVICTED] ? MIN_OF(weight, 1) : 1;
    atomic_store_explicit(&store->eviction_age_ms, mean_ms + (age_ms - mean_ms) * weight,
                          memory_order_relaxed);
}

static void evict(struct store *store, const struct store_key *key, uint32_t ref) {
    const struct segment *segment = space_segment(&store->space, ref);
    enum store_loss loss = store_loss_for(store, key->slot, segment->kind);
    if (loss == STORE_EVICTED) {
        note_age(store, segment, space_item_bytes(&store->space, ref));
        if (segment->kind == QUEUE_PROBATION) {
            ghost_add(&store->ghost, key->hash);
        }
    }
    store_forget(store, key, ref, loss);
}

// An item with heat pays one unit of it for another trip. Leaving probation takes it all, since
// reads that follow a write closely say little about later ones. That does not go for a key that a
// handover pushes out early, whose heat may be all that is known of it.
static void judge(struct store *store, const struct store_key *key, uint32_t ref, int64_t now_ms) {
    struct record *record = space_record(&store->space, ref);
    enum queue_kind kind = space_segment(&store->space, ref)->kind;
    bool is_spare = slot_is_spare(store, key->slot);
    if (record_expired(record, now_ms) || (!is_spare && queue_is_for_spares(kind))) {
        keep(store, key, ref, now_ms);
        return;
    }
    unsigned marks = record_marks(record);
    unsigned heat = marks & MARK_HEAT;
    unsigned needed = is_spare && kind != QUEUE_HOT_SPARES ? HOT_HEAT : 1;
    if ((heat < needed && !(marks & MARK_REPRIEVE)) || policy_is_ruthless(store)) {
        evict(store, key, ref);
        return;
    }
    bool pays_all = kind == QUEUE_PROBATION && store->demand.claim != CLAIM_MOVE;
    marks -= pays_all ? heat : heat > 0;
    record_set_marks(record, marks & ~(unsigned)MARK_REPRIEVE);
    store->demand.reprieved_bytes += move(store, key, ref, policy_queue(store, key->slot, true));
}

void victim_begin(struct store *store, struct segment *segment, bool evicting, int64_t now_ms) {
    if (space_segment_is_large(&store->space, segment)) {
        struct batch batch;
        batch_begin(&batch, evicting);
        batch_add(store, &batch, space_ref(&store->space, segment, 0));
        batch_run(store, &batch, evicting ? judge : keep, now_ms);
        return;
    }
    space_dequeue(&store->space, segment);
    store->victim = (struct victim){.segment = segment,
                                    .fallback = evicting ? QUEUE_MAIN : segment->kind,
                                    .evicting = evicting};
}

static void advance_records(struct store *store, batch_action *act, int64_t now_ms) {
    struct victim *victim = &store->victim;
    struct segment *segment = victim->segment;
    struct batch batch;
    batch_begin(&batch, victim->evicting);
    for (size_t walked = 0; walked < DEAD_RECORDS_PER_STEP && batch.count < BATCH_RECORDS &&
                            victim->offset < segment->filled_bytes;
         walked++) {
        const struct record *record = (const struct record *)(segment->base + victim->offset);
        if (record_marks(record) & MARK_LIVE) {
            batch_add(store, &batch, space_ref(&store->space, segment, victim->offset));
        }
        victim->offset += space_padded(&store->space, record_bytes(record));
    }
    batch_run(store, &batch, act, now_ms);
}

static void advance_pages(struct store *store) {
    struct victim *victim = &store->victim;
    struct page *page = (struct page *)(victim->segment->base + victim->offset);
    victim->offset += (size_t)page->span_lines * SPACE_LINE_BYTES;
    lock_word *taken = locks_visit(&store->locks, page->slot);
    if (page->used_lines) {
        index_move_page(&store->index, page);
    }
    locks_end_visit(taken);
}

size_t victim_advance(struct store *store, int64_t now_ms) {
    struct victim *victim = &store->victim;
    struct segment *segment = victim->segment;
    size_t start = victim->offset;
    if (segment->kind == QUEUE_INDEX) {
        advance_pages(store);
    } else {
        advance_records(store, victim->evicting ? judge : keep, now_ms);
    }
    if (victim->offset == segment->filled_bytes || segment->live_bytes == 0) {
        if (store->sweep.segment == segment) {
            store->sweep.segment = NULL;
        }
        space_release(&store->space, segment);
        victim->segment = NULL;
    }
    return victim->offset - start;
}
