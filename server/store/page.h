// A page of the index: a small chained hash table in one run of cache lines.
//
//   | head | bucket 0 | ... | bucket n-1 | overflow buckets |
//
// A key's position, the upper half of its hash, picks the bucket by scaling, so buckets are in the
// order of positions whatever their number. A chain is dense: only its last bucket has free places.
#pragma once

#include "server/store/space.h"

#if defined(__SSE2__)
#include <emmintrin.h>
#endif

enum {
    BUCKET_ENTRIES = 12,
    PAGE_MAX_BUCKETS = 128,
    PAGE_FULL_LOAD = 10, // entries a bucket at which a page grows
    PAGE_MAX_ENTRIES = PAGE_MAX_BUCKETS * PAGE_FULL_LOAD,
};

struct bucket {
    uint8_t tags[BUCKET_ENTRIES]; // the lowest byte of each hash
    uint16_t count;
    uint16_t next; // the number of an overflow bucket in this page, or 0
    uint32_t refs[BUCKET_ENTRIES];
};

// Says where a page is and how to pick its bucket, so that a look-up need not read its head:
// line in the arena << 24 | bucket count << 8 | depth. With no buckets it is a directory. 0 is
// none.
typedef uint64_t page_link;

// The head of a page, or of a directory, which has 2^depth links in place of buckets.
struct page {
    _Alignas(CACHE_LINE_BYTES) page_link next_cleared;
    uint32_t span_lines; // what it was given, head included
    uint32_t used_lines; // less after shrinking, and 0 once it is garbage
    uint32_t count;      // of entries; in a cleared directory, of the links already freed
    uint32_t first_position;
    uint16_t bucket_count;
    uint16_t slot;
    uint8_t db;
    uint8_t depth; // how many leading bits its positions share
};

_Static_assert(sizeof(struct bucket) == CACHE_LINE_BYTES, "a bucket is one cache line");

struct page_entry {
    uint32_t ref;
    uint32_t position;
    uint8_t tag;
};

static inline uint32_t hash_position(uint64_t hash) {
    return (uint32_t)(hash >> 32);
}

static inline struct page_entry entry_of(uint64_t hash, uint32_t ref) {
    return (struct page_entry){.ref = ref, .position = hash_position(hash), .tag = (uint8_t)hash};
}

static inline size_t link_offset(page_link link) {
    return (size_t)(link >> 24) * CACHE_LINE_BYTES;
}

static inline unsigned link_buckets(page_link link) {
    return (uint16_t)(link >> 8);
}

static inline unsigned link_depth(page_link link) {
    return link & 31;
}

static inline unsigned bucket_number(uint32_t position, unsigned depth, unsigned bucket_count) {
    return (unsigned)((uint64_t)(uint32_t)(position << depth) * bucket_count >> 32);
}

// Where in the arena the first bucket of a position's chain is.
static inline size_t link_bucket_offset(page_link link, uint32_t position) {
    size_t number = bucket_number(position, link_depth(link), link_buckets(link));
    return link_offset(link) + (1 + number) * CACHE_LINE_BYTES;
}

static inline struct bucket *page_buckets(struct page *page) {
    return (struct bucket *)(page + 1);
}

static inline struct bucket *page_chain(struct page *page, uint32_t position) {
    return &page_buckets(page)[bucket_number(position, page->depth, page->bucket_count)];
}

static inline struct bucket *page_next(struct page *page, const struct bucket *bucket) {
    return bucket->next ? &page_buckets(page)[bucket->next] : NULL;
}

// One bit for each entry that has this tag.
static inline unsigned bucket_match(const struct bucket *bucket, uint8_t tag) {
#if defined(__SSE2__)
    __m128i tags = _mm_loadu_si128((const __m128i *)bucket);
    unsigned matches = (unsigned)_mm_movemask_epi8(_mm_cmpeq_epi8(tags, _mm_set1_epi8((char)tag)));
#else
    unsigned matches = 0;
    for (unsigned i = 0; i < BUCKET_ENTRIES; i++) {
        matches |= (unsigned)(bucket->tags[i] == tag) << i;
    }
#endif
    return matches & ((1U << (bucket->count & 15)) - 1);
}

// Returns false if the chain needs an overflow bucket and the page has none.
bool page_add(struct page *page, struct page_entry entry);

// Where the page keeps an entry that it has.
uint32_t *page_find(struct page *page, struct page_entry entry);

void page_remove(struct page *page, struct page_entry entry);

// Copies out all references, at most PAGE_MAX_ENTRIES, and starts to fetch their records.
size_t page_list(const struct space *space, struct page *page, uint32_t *refs);

// How many lines a page of these entries takes, given its `depth` and `bucket_count`.
uint32_t page_lines_for(const struct page *head, const struct page_entry *entries, size_t count);

// Replaces the contents of a page whose head is set.
void page_fill(struct page *page, const struct page_entry *entries, size_t count);

// The first position after the chain of `position`. It is 2^32 after the last.
uint64_t page_chain_end(const struct page *page, uint32_t position);
