// Empties one segment, a little at a time, by moving or evicting what is live in it.
//
// Functions need the space lock, and that no cleared table is waiting to be freed. Emptying a
// segment takes at most one free segment before it gives one back.
#pragma once

#include "server/store/state.h"

// Takes a segment of the arena out of its queue, as the store's victim.
void victim_begin(struct store *store, struct segment *segment, bool evicting);

// Deals with a few records or pages, and frees the segment after the last. Returns the bytes
// passed. Unless `spares_hot`, eviction takes no notice of heat.
size_t victim_advance(struct store *store, bool spares_hot, int64_t now_ms);

// Evicts the record of a large segment, or sends the segment to the back of the main queue.
void victim_judge_large(struct store *store, struct segment *segment, bool spares_hot,
                        int64_t now_ms);
