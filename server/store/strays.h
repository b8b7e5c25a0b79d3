// Finds strays: items that were keys, and became spare copies when their slot was handed over.
//
// They still lie in the keys' queues, where older keys would be evicted before them. So before any
// key is, the segments that have many are compacted, which puts each item in its right queue.
#pragma once

#include "server/store/state.h"

// Looks at one more segment, and may make it the victim. Needs the space lock, and no victim.
// Returns the work done in bytes, which is 0 when no search is called for.
size_t strays_search(struct store *store, int64_t now_ms);

// Whether enough has been demoted for the next call of that to begin a search.
bool strays_are_due(const struct store *store);
