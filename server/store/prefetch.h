// Starts the cache misses of a look-up ahead of time, without any lock.
#pragma once

#include "server/store/index.h"

void prefetch_bucket(const struct index *index, const struct store_key *key);

enum {
    PREFETCH_KEYS = 64
};

// The buckets and then the records, of up to PREFETCH_KEYS.
void prefetch_keys(const struct index *index, const struct store_key *const *keys, size_t count);
