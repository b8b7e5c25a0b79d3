// Follows the index while other threads may be changing it.
//
// What is read here may be torn, or no longer part of the index. That is harmless: every address is
// checked to be in the arena, which stays mapped, and the result is only ever a hint to the CPU.
#include "common/prefetch.h"
#include "common/util.h"
#include "server/store/state.h"

#include <assert.h>

enum {
    TYPICAL_RECORD_BYTES = 3 * CACHE_LINE_BYTES,
    STREAMED_BYTES = 1024, // the CPU needs no hint for what lies beyond
};

typedef uint32_t __attribute__((may_alias)) any_ref;
typedef uint8_t __attribute__((may_alias, vector_size(16))) any_tags;

GLIMPSE uint32_t glimpse_ref(const void *at) {
    return *(const volatile any_ref *)at;
}

// In one piece. Two halves put together in memory could be read back only once the prefetches
// before them had found their pages, and then a batch's TLB misses would not overlap.
GLIMPSE any_tags glimpse_tags(const void *at) {
    return *(const volatile any_tags *)at;
}

READ_PATH const struct bucket *guess_bucket(const struct index *index,
                                            const struct store_key *key) {
    const struct space *space = index->space;
    page_link link = index_glimpse_link(index, key);
    size_t offset = link_bucket_offset(link, hash_position(key->hash));
    return link && offset < space->arena_bytes ? (const struct bucket *)(space->arena + offset)
                                               : NULL;
}

// The record that is most likely the key's, or NULL.
READ_PATH const uint8_t *guess_record(const struct space *space, const struct bucket *bucket,
                                      const struct store_key *key) {
    if (!bucket) {
        return NULL;
    }
    any_tags tags = glimpse_tags(bucket);
    struct bucket seen;
    memcpy(&seen, &tags, sizeof tags);
    unsigned hits = bucket_match(&seen, (uint8_t)key->hash) & ((1U << BUCKET_ENTRIES) - 1);
    if (!hits) {
        return NULL;
    }
    size_t offset = (size_t)glimpse_ref(&bucket->refs[__builtin_ctz(hits)]) << space->ref_shift;
    return space->arena + (offset + TYPICAL_RECORD_BYTES < space->arena_bytes ? offset : 0);
}

// Every read needs the expiry, which is at the end.
READ_PATH void fetch_rest(const uint8_t *record) {
    size_t bytes = record_glimpse_bytes(record);
    if (bytes > TYPICAL_RECORD_BYTES - CACHE_LINE_BYTES) {
        prefetch_bytes(record + TYPICAL_RECORD_BYTES,
                       MIN_OF(bytes, (size_t)STREAMED_BYTES) -
                           MIN_OF(bytes, (size_t)TYPICAL_RECORD_BYTES));
        __builtin_prefetch(
            (const void *)((uintptr_t)record + bytes - 1)); // NOLINT(performance-no-int-to-ptr)
    }
}

// A prefetch holds up the instructions behind it until its page is found, so only those that are
// close together overlap. Hence the loops that do nothing else.
static void prefetch_buckets(const struct index *index, const struct store_key *const *keys,
                             size_t count, const struct bucket **buckets) {
    for (size_t i = 0; i < count; i++) {
        buckets[i] = guess_bucket(index, keys[i]);
    }
    for (size_t i = 0; i < count; i++) {
        __builtin_prefetch(buckets[i]);
    }
}

uint64_t store_prefetch(const struct store *store, const struct store_key *const *keys,
                        size_t count) {
    assert(count <= STORE_PREFETCH_KEYS);
    for (size_t i = 0; store->locks.slots && i < count; i++) {
        __builtin_prefetch((const void *)&store->locks.slots[keys[i]->slot]);
    }
    const struct index *index = &store->index;
    const struct bucket *buckets[STORE_PREFETCH_KEYS];
    const uint8_t *records[STORE_PREFETCH_KEYS];
    prefetch_buckets(index, keys, count, buckets);
    uint64_t absent = 0;
    size_t found = 0;
    for (size_t i = 0; i < count; i++) {
        const uint8_t *record = guess_record(index->space, buckets[i], keys[i]);
        records[found] = record;
        found += record != NULL;
        absent |= (uint64_t)(record == NULL) << i;
    }
    for (size_t i = 0; i < found; i++) {
        prefetch_bytes(records[i], TYPICAL_RECORD_BYTES);
    }
    for (size_t i = 0; i < found; i++) {
        fetch_rest(records[i]);
    }
    return absent;
}

void store_prefetch_writes(const struct store *store, const struct store_key *const *keys,
                           size_t count) {
    const struct index *index = &store->index;
    for (size_t i = 0; i < count; i++) {
        const struct store_key *key = keys[i];
        page_link link = index_glimpse_link(index, key);
        size_t offset = link_bucket_offset(link, hash_position(key->hash));
        if (link && offset < index->space->arena_bytes) {
            prefetch_to_write(index->space->arena + link_offset(link));
            prefetch_to_write(index->space->arena + offset);
        }
        prefetch_to_write(&index->tallies[index_table(index, key->slot, key->db)]);
        ghost_prefetch(&store->ghost, key->hash);
        if (store->locks.slots) {
            prefetch_to_write(&store->locks.slots[key->slot]);
        }
    }
}
