// Finds the most used keys from a random sample of operations, in a fixed amount of memory.
#pragma once

#include "common/bytes.h"
#include "common/rng.h"

#include <pthread.h>

enum {
    HOT_KEY_SHOWN_BYTES = 96,
    HOT_KEYS_TRACKED = 32,
};

struct hot_key {
    uint64_t id;       // a hash of the whole key and its database
    double per_second; // over the last few seconds
    uint32_t size;     // of the whole key; `start` has at most HOT_KEY_SHOWN_BYTES of it
    uint16_t slot;
    uint8_t db;
    uint8_t start[HOT_KEY_SHOWN_BYTES];
};

// The hottest first. All zeros is an empty list.
struct hot_key_list {
    unsigned count;
    struct hot_key keys[HOT_KEYS_TRACKED];
};

// One worker's sampler. The fields are private.
struct hot_keys {
    uint32_t countdown, gap;
    struct rng rng;
    pthread_mutex_t lock; // taken for a sample and by readers; guards the rest
    int64_t sampled_ms;
    struct hot_key_list list;
    double doubt[HOT_KEYS_TRACKED]; // the most by which each key's rate may be overstated
};

void hot_keys_init(struct hot_keys *hot, uint64_t seed);
void hot_keys_destroy(struct hot_keys *hot);

// The slow half of hot_keys_note.
void hot_keys_sample(struct hot_keys *hot, struct bytes key, unsigned db, int64_t now_ms);

// The worker calls this for each operation on a key. It nearly always costs one decrement.
static inline void hot_keys_note(struct hot_keys *hot, struct bytes key, unsigned db,
                                 int64_t now_ms) {
    if (__builtin_expect(--hot->countdown == 0, 0)) {
        hot_keys_sample(hot, key, db, now_ms);
    }
}

// Adds the sampler's keys to `list`. Any thread may call.
void hot_keys_read(struct hot_keys *hot, int64_t now_ms, struct hot_key_list *list);

// Adds one key's rate to `list`, which keeps the hottest.
void hot_key_list_add(struct hot_key_list *list, const struct hot_key *key);

static inline struct bytes hot_key_bytes(const struct hot_key *key) {
    return bytes_of(key->start, key->size < HOT_KEY_SHOWN_BYTES ? key->size : HOT_KEY_SHOWN_BYTES);
}
