// Operations on a whole slot.
#include "server/store/state.h"
#include "server/store/stripes.h"

// A cursor is a database above a position in its table. Positions keep their order as pages grow,
// split and shrink, so no item is passed over or visited twice.
enum {
    CURSOR_DB_SHIFT = 32
};

// Moves the cursor on until it is in a table to be scanned. Returns false if there is none.
static bool seek(const struct index *index, unsigned slot, unsigned db_mask, uint64_t *cursor) {
    for (uint64_t db = *cursor >> CURSOR_DB_SHIFT; db < STORE_DATABASES; db++) {
        if ((db_mask & index->used_dbs) >> db & 1 && index_root(index, slot, (unsigned)db)) {
            return true;
        }
        *cursor = (db + 1) << CURSOR_DB_SHIFT;
    }
    return false;
}

// Copies out a chain, because a removal may rearrange it.
static size_t list_chain(const struct space *space, struct page *page, uint32_t position,
                         uint32_t *refs) {
    size_t count = 0;
    for (struct bucket *bucket = page_chain(page, position); bucket;
         bucket = page_next(page, bucket)) {
        for (unsigned place = 0; place < bucket->count; place++) {
            refs[count++] = bucket->refs[place];
            __builtin_prefetch(space_record(space, bucket->refs[place]));
        }
    }
    return count;
}

uint64_t store_slot_scan(struct store *store, unsigned slot, unsigned db_mask, uint64_t cursor,
                         int64_t now_ms, store_visitor *visit, void *context) {
    struct index *index = &store->index;
    if (!seek(index, slot, db_mask, &cursor)) {
        return 0;
    }
    uint32_t position = (uint32_t)cursor;
    page_link root = index_root(index, slot, (unsigned)(cursor >> CURSOR_DB_SHIFT));
    struct page *page = index_page(index, index_descend(index, root, position));
    cursor += page_chain_end(page, position) - position;
    uint32_t refs[PAGE_MAX_ENTRIES];
    size_t count = list_chain(&store->space, page, position, refs);
    for (size_t i = 0; i < count; i++) {
        const struct record *record = space_record(&store->space, refs[i]);
        struct store_key key = index_key_of(index, record);
        struct item item;
        record_read(record, *index_version_base(index, &key), &item);
        item.proven = queue_is_proven(space_segment(&store->space, refs[i])->kind);
        if (store_has_expired(store, &key, record, now_ms)) {
            store_forget(store, &key, refs[i], STORE_EXPIRED);
        } else if (hash_position(key.hash) >= position &&
                   visit(context, &key, &item) == STORE_REMOVE) {
            index_remove(index, &key, refs[i]);
        }
    }
    return seek(index, slot, db_mask, &cursor) ? cursor : 0;
}

// Copies out the page that holds `cursor`, and returns where the next one starts.
static uint64_t list_page(const struct store *store, unsigned slot, uint64_t cursor, uint32_t *refs,
                          size_t *count) {
    const struct index *index = &store->index;
    page_link root = index_root(index, slot, (unsigned)(cursor >> CURSOR_DB_SHIFT));
    struct page *page = index_page(index, index_descend(index, root, (uint32_t)cursor));
    *count = page_list(&store->space, page, refs);
    return (cursor | ((UINT64_C(1) << (CURSOR_DB_SHIFT - page->depth)) - 1)) + 1;
}

void store_slot_select(struct store *store, unsigned slot, unsigned db, int64_t now_ms,
                       bool (*wants)(void *context, struct bytes key), store_visitor *visit,
                       void *context) {
    struct index *index = &store->index;
    uint32_t refs[PAGE_MAX_ENTRIES];
    for (uint64_t cursor = 0; seek(index, slot, 1U << db, &cursor);) {
        size_t count;
        cursor = list_page(store, slot, cursor, refs, &count);
        for (size_t i = 0; i < count; i++) {
            const struct record *record = space_record(&store->space, refs[i]);
            if (!wants(context, record_key(record))) {
                continue;
            }
            struct store_key key = index_key_of(index, record);
            struct item item;
            record_read(record, *index_version_base(index, &key), &item);
            if (!store_has_expired(store, &key, record, now_ms)) {
                visit(context, &key, &item);
            }
        }
    }
}

uint64_t store_slot_mark_unseen(struct store *store, unsigned slot, uint64_t cursor,
                                size_t *count) {
    const struct index *index = &store->index;
    if (!seek(index, slot, STORE_ALL_DATABASES, &cursor)) {
        return 0;
    }
    uint32_t refs[PAGE_MAX_ENTRIES];
    size_t listed;
    cursor = list_page(store, slot, cursor, refs, &listed);
    for (size_t i = 0; i < listed; i++) {
        struct record *record = space_record(&store->space, refs[i]);
        record_set_marks(record, record_marks(record) | MARK_UNSEEN);
    }
    *count += listed;
    return seek(index, slot, STORE_ALL_DATABASES, &cursor) ? cursor : 0;
}

void store_slot_clear(struct store *store, unsigned slot, unsigned db_mask) {
    if (store_slot_count(store, slot, db_mask) == 0) {
        return;
    }
    stripes_enter_space(store, (int)slot);
    for (unsigned dbs = db_mask & store->index.used_dbs; dbs; dbs &= dbs - 1) {
        index_clear(&store->index, slot, (unsigned)__builtin_ctz(dbs));
    }
    stripes_leave_space(store, (int)slot);
}

void store_slot_set_spare(struct store *store, unsigned slot, bool spare) {
    if (spare == slot_is_spare(store, slot)) {
        return;
    }
    store->spare_credit_bytes = 0;
    if (spare) {
        store->strays.demoted_bytes += store_slot_bytes(store, slot);
        store->may_have_pinned_spares = true;
    }
    atomic_store_explicit(&store->spare_slots[slot], spare, memory_order_relaxed);
}
