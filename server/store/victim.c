// Decides the fate of each record in the segment being emptied.
#include "server/store/victim.h"

#include "server/store/batch.h"

enum {
    DEAD_RECORDS_PER_STEP = 128
};

static void move(struct store *store, const struct store_key *key, uint32_t ref, int64_t now_ms) {
    struct space *space = &store->space;
    const struct record *record = space_record(space, ref);
    if (record_expired(record, now_ms)) {
        store_forget(store, key, ref, &store->expiries);
        return;
    }
    size_t bytes = record_bytes(record);
    uint32_t copy;
    space_add_record(space, store->victim.destination, space_padded(space, bytes), &copy);
    memcpy(space_record(space, copy), record, bytes);
    space_note_expiry(space_segment(space, copy), record_expiry(record));
    index_repoint(&store->index, key, ref, copy);
}

static void evict(struct store *store, const struct store_key *key, uint32_t ref, int64_t now_ms) {
    if (record_expired(space_record(&store->space, ref), now_ms)) {
        store_forget(store, key, ref, &store->expiries);
        return;
    }
    if (space_segment(&store->space, ref)->kind == QUEUE_PROBATION) {
        ghost_add(&store->ghost, key->hash);
    }
    store_forget(store, key, ref, &store->evictions);
}

// An item with heat pays one unit of it for another trip through the main queue.
static void judge(struct store *store, const struct store_key *key, uint32_t ref, int64_t now_ms) {
    struct record *record = space_record(&store->space, ref);
    unsigned marks = record_marks(record);
    if (!(marks & (MARK_HEAT | MARK_REWRITTEN))) {
        evict(store, key, ref, now_ms);
        return;
    }
    marks -= marks & MARK_HEAT ? 1 : 0;
    record_set_marks(record, marks & ~(unsigned)(MARK_REWRITTEN | MARK_TOLD));
    struct segment *segment = space_segment(&store->space, ref);
    if (space_segment_is_large(&store->space, segment)) {
        space_dequeue(&store->space, segment);
        space_enqueue(&store->space, segment, QUEUE_MAIN);
        store->moved_bytes += SPACE_LINE_BYTES;
    } else {
        store->moved_bytes += record_bytes(record);
        move(store, key, ref, now_ms);
    }
}

void victim_begin(struct store *store, struct segment *segment, bool evicting) {
    space_dequeue(&store->space, segment);
    store->victim = (struct victim){.segment = segment,
                                    .destination = evicting ? QUEUE_MAIN : segment->kind,
                                    .evicting = evicting};
}

static void advance_records(struct store *store, batch_action *act, int64_t now_ms) {
    struct victim *victim = &store->victim;
    struct segment *segment = victim->segment;
    struct batch batch;
    batch.count = 0;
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

size_t victim_advance(struct store *store, bool spares_hot, int64_t now_ms) {
    struct victim *victim = &store->victim;
    struct segment *segment = victim->segment;
    size_t start = victim->offset;
    if (segment->kind == QUEUE_INDEX) {
        advance_pages(store);
    } else if (victim->evicting) {
        advance_records(store, spares_hot ? judge : evict, now_ms);
    } else {
        advance_records(store, move, now_ms);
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

void victim_judge_large(struct store *store, struct segment *segment, bool spares_hot,
                        int64_t now_ms) {
    struct batch batch;
    batch.count = 0;
    batch_add(store, &batch, space_ref(&store->space, segment, 0));
    batch_run(store, &batch, spares_hot ? judge : evict, now_ms);
}
