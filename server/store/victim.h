// Empties one segment, a little at a time, by moving or evicting what is live in it.
//
// Functions need the space lock, and that no cleared table is waiting to be freed. Emptying a
// segment takes at most one free segment before it gives one back.
#pragma once

#include "server/store/state.h"

// Takes a segment of the arena out of its queue, as the store's victim. A large one is dealt with
// at once. Unless `evicting`, every live record stays.
void victim_begin(struct store *store, struct segment *segment, bool evicting, int64_t now_ms);

// Deals with a few records or pages, and frees the segment after the last. Returns the bytes
// passed.
size_t victim_advance(struct store *store, int64_t now_ms);
