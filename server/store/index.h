// Finds records by key. Each slot has a table for each database: one page or, once that is full, a
// directory of pages. Only one page is ever rebuilt at a time, so no table is slow to grow.
//
// Functions need the slot's lock unless they say otherwise.
#pragma once

#include "common/glimpse.h"
#include "server/store/page.h"

// Written under the slot's lock, and read by any thread.
struct table_tally {
    _Atomic uint32_t items;
    _Atomic uint32_t expiring_items;
    _Atomic uint64_t record_bytes;
};

struct table {
    _Atomic page_link root;
    uint64_t version_base; // of its records; it may change only while the table is empty
};

struct index {
    struct space *space;
    struct table *tables;        // by table number
    struct table_tally *tallies; // likewise
    uint64_t *pinned_tallies;    // likewise: the footprint of its pinned records
    uint64_t seed;
    unsigned slot_count;
    unsigned max_buckets;      // in a page
    _Atomic unsigned used_dbs; // the databases that ever had an item
    _Atomic page_link cleared; // tables whose memory is yet to be freed; set under the space lock

    // Of all tables. Any thread may read them.
    _Alignas(CACHE_LINE_BYTES) _Atomic int64_t page_bytes;
    _Atomic int64_t pinned_bytes;
};

bool index_init(struct index *index, struct space *space, unsigned slot_count, uint64_t seed);
void index_free(struct index *index);

// These three need no lock.
uint64_t index_hash(const struct index *index, struct bytes key);
struct store_key index_key_of(const struct index *index, const struct record *record);

static inline size_t index_table(const struct index *index, unsigned slot, unsigned db) {
    return (size_t)db * index->slot_count + slot;
}

static inline page_link index_root(const struct index *index, unsigned slot, unsigned db) {
    return atomic_load_explicit(&index->tables[index_table(index, slot, db)].root,
                                memory_order_relaxed);
}

static inline uint64_t *index_version_base(const struct index *index, const struct store_key *key) {
    return &index->tables[index_table(index, key->slot, key->db)].version_base;
}

static inline struct page *index_page(const struct index *index, page_link link) {
    return (struct page *)(index->space->arena + link_offset(link));
}

static inline bool link_is_directory(page_link link) {
    return link != 0 && link_buckets(link) == 0;
}

static inline page_link *directory_links(struct page *directory) {
    return (page_link *)(directory + 1);
}

static inline size_t directory_place(uint32_t position, unsigned depth) {
    return (size_t)((uint64_t)position << depth >> 32);
}

// The page that has a position of the table at `root`, or 0 if the table is empty.
static inline page_link index_descend(const struct index *index, page_link root,
                                      uint32_t position) {
    if (!link_is_directory(root)) {
        return root;
    }
    return directory_links(index_page(index, root))[directory_place(position, link_depth(root))];
}

// index_descend with no lock. The result may be anything, and not even lead into the arena.
READ_PATH page_link index_glimpse_link(const struct index *index, const struct store_key *key) {
    page_link link = index_root(index, key->slot, key->db);
    if (link_is_directory(link)) {
        page_link *links = directory_links(index_page(index, link));
        link = glimpse_word(&links[directory_place(hash_position(key->hash), link_depth(link))]);
    }
    return link;
}

// Returns the key's record, expired or not, or NULL.
READ_PATH struct record *index_find(const struct index *index, const struct store_key *key,
                                    uint32_t *ref) {
    uint32_t position = hash_position(key->hash);
    page_link link = index_descend(index, index_root(index, key->slot, key->db), position);
    if (!link) {
        return NULL;
    }
    const struct bucket *bucket =
        (const struct bucket *)(index->space->arena + link_bucket_offset(link, position));
    do {
        for (unsigned hits = bucket_match(bucket, (uint8_t)key->hash); hits; hits &= hits - 1) {
            *ref = bucket->refs[__builtin_ctz(hits)];
            struct record *record = space_record(index->space, *ref);
            if (record_has_key(record, key->bytes)) {
                return record;
            }
        }
        bucket = page_next(index_page(index, link), bucket);
    } while (bucket);
    return NULL;
}

// Enters a record that has been started, and whose key is absent. Needs the space lock too, and one
// free segment. Returns false if the table cannot grow any more.
bool index_add(struct index *index, const struct store_key *key, uint32_t ref);

// index_add for when the key's page has room as it is, which needs no space lock. The record, of
// `bytes`, is not pinned, and may be started afterwards.
bool index_try_add(struct index *index, const struct store_key *key, uint32_t ref, size_t bytes);

// Takes a complete record out of its table, and makes it garbage.
void index_remove(struct index *index, const struct store_key *key, uint32_t ref);

// Points a key's entry at a copy of its record, and makes the original garbage.
void index_repoint(struct index *index, const struct store_key *key, uint32_t ref, uint32_t copy);

// Makes garbage of a record that is in no table.
void index_discard_record(struct index *index, uint32_t ref);

// Counts a change in how many items of the key's table have an expiry.
void index_count_expiring(struct index *index, const struct store_key *key, int change);

// Counts the bytes of a record of the key's table in, given 1, or out, given -1, before its size or
// its queue changes. The functions here do that themselves.
void index_count_bytes(struct index *index, const struct store_key *key, uint32_t ref, int sign);

// Moves a page or directory to the open segment. Needs the space lock too.
void index_move_page(struct index *index, struct page *page);

// Empties a table at once, leaving its memory to index_free_cleared. Needs the space lock too.
void index_clear(struct index *index, unsigned slot, unsigned db);

// Makes garbage of some cleared pages and their records. Needs only the space lock.
// Returns false if there were none.
bool index_free_cleared(struct index *index);
