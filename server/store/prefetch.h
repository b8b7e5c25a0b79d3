// Starts the cache misses of a look-up ahead of time, without any lock. Each function takes up to
// STORE_PREFETCH_KEYS.
#pragma once

#include "server/store/state.h"

// The buckets and then the records. Returns a bit for each key that seems to be absent.
uint64_t prefetch_keys(const struct index *index, const struct store_key *const *keys,
                       size_t count);

// What else it takes to add or remove those keys.
void prefetch_changes(const struct store *store, const struct store_key *const *keys, size_t count);
