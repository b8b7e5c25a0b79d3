// The limits on items that may not be evicted. They count together with the index.
#pragma once

#include "server/store/state.h"

int64_t pinned_limit_bytes(const struct store *store);

// Whether a pinned record that comes from another store may be added. A key may use the grace too,
// and makes pinned spare copies go if it must. So that a save fits the store that wrote it, a copy
// may use the grace if it `was_held`. Needs the space lock.
bool pinned_admit_copy(struct store *store, unsigned slot, size_t bytes, bool was_held);
