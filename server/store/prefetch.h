// Starts the cache misses of a look-up ahead of time, without any lock.
#pragma once

#include "server/store/index.h"

void prefetch_bucket(const struct index *index, const struct store_key *key);

// Call when the bucket has had time to arrive.
void prefetch_record(const struct index *index, const struct store_key *key);

enum {
    PREFETCH_KEYS = 64
};

// Both steps, for up to PREFETCH_KEYS.
void prefetch_keys(const struct index *index, const struct store_key *const *keys, size_t count);
