// Grows, shrinks and clears the tables.
#include "server/store/index.h"

#include "common/util.h"

#include <stdlib.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

enum {
    BUILT_LOAD = 7,  // entries a bucket in a new page
    SPARSE_LOAD = 3, // below this a page shrinks
    CLEARED_PER_STEP = 1024,
};

bool index_init(struct index *index, struct space *space, unsigned slot_count, uint64_t seed) {
    index->space = space;
    index->seed = seed;
    index->slot_count = slot_count;
    size_t lines = space->segment_bytes / SPACE_SHARE / CACHE_LINE_BYTES;
    index->max_buckets = (unsigned)MIN_OF(lines, (size_t)PAGE_MAX_BUCKETS);
    index->tables = calloc((size_t)slot_count * STORE_DATABASES, sizeof *index->tables);
    index->tallies = calloc((size_t)slot_count * STORE_DATABASES, sizeof *index->tallies);
    index->pinned_tallies = calloc((size_t)slot_count * STORE_DATABASES, sizeof(uint64_t));
    return index->tables && index->tallies && index->pinned_tallies;
}

void index_free(struct index *index) {
    free(index->pinned_tallies);
    free(index->tallies);
    free(index->tables);
}

uint64_t index_hash(const struct index *index, struct bytes key) {
    return XXH3_64bits_withSeed(key.size ? key.data : (const uint8_t *)"", key.size, index->seed);
}

struct store_key index_key_of(const struct index *index, const struct record *record) {
    struct bytes bytes = record_key(record);
    return (struct store_key){.bytes = bytes,
                              .hash = index_hash(index, bytes),
                              .slot = (uint16_t)record_slot(record),
                              .db = record->shape & SHAPE_DB};
}

// A tally has one writer at a time, so this spares a locked instruction.
#define TALLY_ADD(field, change)                                                                   \
    atomic_store_explicit(&(field),                                                                \
                          atomic_load_explicit(&(field), memory_order_relaxed) + (change),         \
                          memory_order_relaxed)

static struct table_tally *tally_of(struct index *index, const struct store_key *key) {
    return &index->tallies[index_table(index, key->slot, key->db)];
}

void index_count_expiring(struct index *index, const struct store_key *key, int change) {
    if (change) {
        TALLY_ADD(tally_of(index, key)->expiring_items, (uint32_t)change);
    }
}

static void count_pinned(struct index *index, const struct store_key *key, uint32_t ref, int sign) {
    const struct space *space = index->space;
    if (space_segment(space, ref)->kind == QUEUE_PINNED) {
        size_t size = space_item_bytes(space, ref);
        int64_t bytes =
            sign * (int64_t)(space_is_charged(space, ref) ? size : space_footprint(space, size));
        index->pinned_tallies[index_table(index, key->slot, key->db)] += (uint64_t)bytes;
        index->pinned_bytes += bytes;
    }
}

void index_count_bytes(struct index *index, const struct store_key *key, uint32_t ref, int sign) {
    TALLY_ADD(tally_of(index, key)->record_bytes,
              (uint64_t)(sign * (int64_t)space_item_bytes(index->space, ref)));
    count_pinned(index, key, ref, sign);
}

// Counts an item in, given 1, or out, given -1. Pinned bytes are left to count_pinned.
static void count_item(struct index *index, const struct store_key *key, size_t bytes, int sign) {
    struct table_tally *tally = tally_of(index, key);
    TALLY_ADD(tally->items, (uint32_t)sign);
    TALLY_ADD(tally->record_bytes, (uint64_t)(sign * (int64_t)bytes));
}

static void set_root(struct index *index, unsigned slot, unsigned db, page_link link) {
    atomic_store_explicit(&index->tables[index_table(index, slot, db)].root, link,
                          memory_order_relaxed);
}

// The key's table is not empty.
static struct page *page_of(const struct index *index, const struct store_key *key) {
    page_link root = index_root(index, key->slot, key->db);
    return index_page(index, index_descend(index, root, hash_position(key->hash)));
}

// Makes the table lead to this page or directory.
static void publish(struct index *index, struct page *page) {
    size_t line = (size_t)((uint8_t *)page - index->space->arena) / CACHE_LINE_BYTES;
    page_link link = (page_link)line << 24 | (page_link)page->bucket_count << 8 | page->depth;
    page_link root = index_root(index, page->slot, page->db);
    if (page->bucket_count == 0 || !link_is_directory(root)) {
        set_root(index, page->slot, page->db, link);
        return;
    }
    page_link *links = directory_links(index_page(index, root));
    size_t first = directory_place(page->first_position, link_depth(root));
    for (size_t i = 0; i < (size_t)1 << (link_depth(root) - page->depth); i++) {
        links[first + i] = link;
    }
}

static struct page *new_page(struct index *index, const struct page *head, uint32_t lines) {
    struct page *page = space_append(index->space, QUEUE_INDEX, (size_t)lines * CACHE_LINE_BYTES);
    *page = *head;
    page->span_lines = page->used_lines = lines;
    index->page_bytes += (int64_t)lines * CACHE_LINE_BYTES;
    return page;
}

// Makes garbage of all but the first `lines` of a page.
static void trim_page(struct index *index, struct page *page, uint32_t lines) {
    size_t bytes = (size_t)(page->used_lines - lines) * CACHE_LINE_BYTES;
    page->used_lines = lines;
    index->page_bytes -= (int64_t)bytes;
    space_discard(index->space, space_segment_at(index->space, page), bytes);
}

static struct page *copy_page(struct index *index, struct page *page, uint32_t extra_lines) {
    struct page *copy = new_page(index, page, page->used_lines + extra_lines);
    size_t kept = page->used_lines - 1;
    memcpy(page_buckets(copy), page_buckets(page), kept * CACHE_LINE_BYTES);
    memset(page_buckets(copy) + kept, 0, (size_t)extra_lines * CACHE_LINE_BYTES);
    publish(index, copy);
    trim_page(index, page, 0);
    return copy;
}

void index_move_page(struct index *index, struct page *page) {
    copy_page(index, page, 0);
}

static size_t read_entries(const struct index *index, struct page *page,
                           struct page_entry *entries) {
    uint32_t refs[PAGE_MAX_ENTRIES];
    size_t count = page_list(index->space, page, refs);
    for (size_t i = 0; i < count; i++) {
        struct bytes key = record_key(space_record(index->space, refs[i]));
        entries[i] = entry_of(index_hash(index, key), refs[i]);
    }
    return count;
}

static uint16_t buckets_for(const struct index *index, size_t count) {
    return (uint16_t)MIN_OF(count / BUILT_LOAD + 1, (size_t)index->max_buckets);
}

static void build_page(struct index *index, struct page *head, const struct page_entry *entries,
                       size_t count) {
    head->bucket_count = buckets_for(index, count);
    struct page *page = new_page(index, head, page_lines_for(head, entries, count));
    page_fill(page, entries, count);
    publish(index, page);
}

// Gives the table's directory, which it may lack, twice the links if `page` has only one of them.
static bool deepen_directory(struct index *index, const struct page *page) {
    page_link root = index_root(index, page->slot, page->db);
    if (page->depth < link_depth(root)) {
        return true;
    }
    size_t count = (size_t)2 << page->depth;
    size_t bytes = MAX_OF(count * sizeof root, (size_t)CACHE_LINE_BYTES);
    if (bytes > index->space->segment_bytes / 2) {
        return false;
    }
    struct page head = {.slot = page->slot, .db = page->db, .depth = page->depth + 1};
    struct page *directory = new_page(index, &head, (uint32_t)(1 + bytes / CACHE_LINE_BYTES));
    struct page *old = link_is_directory(root) ? index_page(index, root) : NULL;
    for (size_t i = 0; i < count; i++) {
        directory_links(directory)[i] = old ? directory_links(old)[i / 2] : root;
    }
    publish(index, directory);
    if (old) {
        trim_page(index, old, 0);
    }
    return true;
}

static void build_halves(struct index *index, struct page *head, struct page_entry *entries,
                         size_t count) {
    head->depth++;
    uint32_t upper_bit = UINT32_C(1) << (32 - head->depth);
    size_t lower = 0;
    for (size_t i = 0; i < count; i++) {
        struct page_entry entry = entries[i];
        if (!(entry.position & upper_bit)) {
            entries[i] = entries[lower];
            entries[lower++] = entry;
        }
    }
    build_page(index, head, entries, lower);
    head->first_position |= upper_bit;
    build_page(index, head, entries + lower, count - lower);
}

static void grow_page(struct index *index, struct page *page) {
    bool splits = page->bucket_count == index->max_buckets;
    if (splits && !deepen_directory(index, page)) {
        return;
    }
    struct page_entry entries[PAGE_MAX_ENTRIES];
    size_t count = read_entries(index, page, entries);
    struct page head = *page;
    if (splits) {
        build_halves(index, &head, entries, count);
    } else {
        build_page(index, &head, entries, count);
    }
    trim_page(index, page, 0);
}

// In place, because a removal has no space lock to allocate under.
static void shrink_page(struct index *index, struct page *page) {
    struct page_entry entries[PAGE_MAX_ENTRIES];
    size_t count = read_entries(index, page, entries);
    struct page head = {.depth = page->depth, .bucket_count = buckets_for(index, count)};
    uint32_t lines = page_lines_for(&head, entries, count);
    if (lines < page->used_lines) {
        page->bucket_count = head.bucket_count;
        trim_page(index, page, lines);
        page_fill(page, entries, count);
        publish(index, page);
    }
}

static bool is_full(const struct page *page) {
    return page->count >= (uint32_t)page->bucket_count * PAGE_FULL_LOAD;
}

bool index_add(struct index *index, const struct store_key *key, uint32_t ref) {
    if (!index_root(index, key->slot, key->db)) {
        index->used_dbs |= 1U << key->db;
        build_page(index, &(struct page){.slot = key->slot, .db = key->db}, NULL, 0);
    }
    struct page *page = page_of(index, key);
    if (is_full(page)) {
        grow_page(index, page);
        page = page_of(index, key);
    }
    if (is_full(page)) {
        return false; // the directory is at its largest, or the hashes collide
    }
    struct page_entry entry = entry_of(key->hash, ref);
    if (!page_add(page, entry)) {
        page_add(copy_page(index, page, 1 + page->bucket_count / 16U), entry);
    }
    count_item(index, key, space_item_bytes(index->space, ref), 1);
    count_pinned(index, key, ref, 1);
    return true;
}

bool index_try_add(struct index *index, const struct store_key *key, uint32_t ref, size_t bytes) {
    struct page *page = index_root(index, key->slot, key->db) ? page_of(index, key) : NULL;
    if (!page || is_full(page) || !page_add(page, entry_of(key->hash, ref))) {
        return false;
    }
    count_item(index, key, bytes, 1);
    return true;
}

void index_discard_record(struct index *index, uint32_t ref) {
    struct record *record = space_record(index->space, ref);
    size_t bytes = space_padded(index->space, record_bytes(record));
    record_set_marks(record, 0);
    space_discard(index->space, space_segment(index->space, ref), bytes);
}

// Makes garbage of a page and its records. Returns how many records there were.
static size_t discard_page(struct index *index, struct page *page) {
    uint32_t refs[PAGE_MAX_ENTRIES];
    size_t count = page_list(index->space, page, refs);
    for (size_t i = 0; i < count; i++) {
        index_discard_record(index, refs[i]);
    }
    trim_page(index, page, 0);
    return count;
}

// Makes garbage of one more page of a table that has no root any more, and adds to `work`.
// Returns true when nothing is left.
static bool discard_some(struct index *index, struct page *top, size_t *work) {
    if (top->bucket_count) {
        *work += 1 + discard_page(index, top);
        return true;
    }
    page_link link = directory_links(top)[top->count];
    *work += 1 + discard_page(index, index_page(index, link));
    top->count += UINT32_C(1) << (top->depth - link_depth(link));
    if (top->count < UINT32_C(1) << top->depth) {
        return false;
    }
    trim_page(index, top, 0);
    return true;
}

void index_remove(struct index *index, const struct store_key *key, uint32_t ref) {
    const struct record *record = space_record(index->space, ref);
    count_item(index, key, space_item_bytes(index->space, ref), -1);
    count_pinned(index, key, ref, -1);
    index_count_expiring(index, key, -(record_expiry(record) != 0));

    struct page *page = page_of(index, key);
    page_remove(page, entry_of(key->hash, ref));
    if (tally_of(index, key)->items == 0) {
        struct page *top = index_page(index, index_root(index, key->slot, key->db));
        set_root(index, key->slot, key->db, 0);
        for (size_t work = 0; !discard_some(index, top, &work);) {
        }
    } else if (page->bucket_count > 1 && page->count < (uint32_t)page->bucket_count * SPARSE_LOAD) {
        shrink_page(index, page);
    }
    index_discard_record(index, ref);
}

void index_repoint(struct index *index, const struct store_key *key, uint32_t ref, uint32_t copy) {
    *page_find(page_of(index, key), entry_of(key->hash, ref)) = copy;
    index_count_bytes(index, key, copy, 1);
    index_count_bytes(index, key, ref, -1);
    index_discard_record(index, ref);
}

void index_clear(struct index *index, unsigned slot, unsigned db) {
    page_link root = index_root(index, slot, db);
    if (!root) {
        return;
    }
    set_root(index, slot, db, 0);
    index_page(index, root)->next_cleared = index->cleared;
    index->cleared = root;
    struct table_tally *tally = &index->tallies[index_table(index, slot, db)];
    tally->items = 0;
    tally->expiring_items = 0;
    tally->record_bytes = 0;
    uint64_t *pinned_bytes = &index->pinned_tallies[index_table(index, slot, db)];
    if (*pinned_bytes) {
        index->pinned_bytes -= (int64_t)*pinned_bytes;
        *pinned_bytes = 0;
    }
}

bool index_free_cleared(struct index *index) {
    size_t work = 0;
    while (index->cleared && work < CLEARED_PER_STEP) {
        struct page *top = index_page(index, index->cleared);
        page_link next = top->next_cleared;
        if (discard_some(index, top, &work)) {
            index->cleared = next;
        }
    }
    return work > 0;
}
