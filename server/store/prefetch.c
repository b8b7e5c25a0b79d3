// Follows the index while other threads may be changing it.
//
// What is read here may be torn, or no longer part of the index. That is harmless: every address is
// checked to be in the arena, which stays mapped, and the result is only ever a hint to the CPU.
#include "server/store/prefetch.h"

typedef uint64_t __attribute__((may_alias)) any_word;
typedef uint32_t __attribute__((may_alias)) any_ref;
typedef uint8_t __attribute__((may_alias, vector_size(16))) any_tags;

// These three loads race by design, so ThreadSanitizer is told to pass over them.
__attribute__((no_sanitize("thread"))) static inline uint64_t glimpse_word(const void *at) {
    return *(const volatile any_word *)at;
}

__attribute__((no_sanitize("thread"))) static inline uint32_t glimpse_ref(const void *at) {
    return *(const volatile any_ref *)at;
}

// In one piece. Two halves put together in memory could be read back only once the prefetches
// before them had found their pages, and then a batch's TLB misses would not overlap.
__attribute__((no_sanitize("thread"))) static inline any_tags glimpse_tags(const void *at) {
    return *(const volatile any_tags *)at;
}

READ_PATH const struct bucket *guess_bucket(const struct index *index,
                                            const struct store_key *key) {
    const struct space *space = index->space;
    uint32_t position = hash_position(key->hash);
    page_link link = index_root(index, key->slot, key->db);
    if (link_is_directory(link)) {
        page_link *links = directory_links(index_page(index, link));
        link = glimpse_word(&links[directory_place(position, link_depth(link))]);
    }
    size_t offset = link_bucket_offset(link, position);
    return link && offset < space->arena_bytes ? (const struct bucket *)(space->arena + offset)
                                               : NULL;
}

void prefetch_bucket(const struct index *index, const struct store_key *key) {
    __builtin_prefetch(guess_bucket(index, key));
}

// The record that is most likely the key's. With none, some harmless address.
READ_PATH const uint8_t *guess_record(const struct space *space, const struct bucket *bucket,
                                      const struct store_key *key) {
    if (!bucket) {
        return space->arena;
    }
    any_tags tags = glimpse_tags(bucket);
    struct bucket seen;
    memcpy(&seen, &tags, sizeof tags);
    unsigned hits = bucket_match(&seen, (uint8_t)key->hash) & ((1U << BUCKET_ENTRIES) - 1);
    if (!hits) {
        return space->arena;
    }
    size_t offset = (size_t)glimpse_ref(&bucket->refs[__builtin_ctz(hits)]) << space->ref_shift;
    return space->arena + (offset < space->arena_bytes ? offset : 0);
}

// Three lines cover a typical record, and the CPU streams the rest of a longer one.
READ_PATH void fetch_record(const uint8_t *record) {
    __builtin_prefetch(record);
    __builtin_prefetch(record + SPACE_LINE_BYTES);
    __builtin_prefetch(record + (size_t)2 * SPACE_LINE_BYTES);
}

// A prefetch holds up the instructions behind it until its page is found, so only those that are
// close together overlap. Hence the loops that do nothing else.
void prefetch_keys(const struct index *index, const struct store_key *const *keys, size_t count) {
    const struct bucket *buckets[PREFETCH_KEYS];
    const uint8_t *records[PREFETCH_KEYS];
    for (size_t i = 0; i < count; i++) {
        buckets[i] = guess_bucket(index, keys[i]);
    }
    for (size_t i = 0; i < count; i++) {
        __builtin_prefetch(buckets[i]);
    }
    for (size_t i = 0; i < count; i++) {
        records[i] = guess_record(index->space, buckets[i], keys[i]);
    }
    for (size_t i = 0; i < count; i++) {
        fetch_record(records[i]);
    }
}
