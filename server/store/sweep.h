// Reclaims expired items that nobody reads, by walking the segments that may have one.
#pragma once

#include "server/store/state.h"

// Walks a few hundred records. Returns false if no segment is due.
// Needs the space lock, and that no cleared table is waiting to be freed.
bool sweep_step(struct store *store, int64_t now_ms);
