// Empties one segment, a little at a time, by moving or evicting what is live in it.
//
// Functions need the space lock, and that no cleared table is waiting to be freed, unless they say
// otherwise. Emptying a segment takes at most one free segment before it gives one back.
#pragma once

#include "server/store/state.h"

// Takes a segment of the arena out of its queue, as the stripe's victim. A large one is dealt with
// at once. Unless `evicting`, every live record stays.
void victim_begin(struct stripe *stripe, struct segment *segment, bool evicting, int64_t now_ms);

// Deals with a few records or pages, and frees the segment after the last. Returns the bytes
// passed.
size_t victim_advance(struct stripe *stripe, int64_t now_ms);

// The rest need only the stripe's lock.

// An eviction that another demand began is left unfinished by one that could not have begun it.
static inline bool victim_suits(const struct victim *victim, enum claim claim) {
    return !victim->evicting || claim >= CLAIM_WRITE ||
           (claim == CLAIM_SPARES && queue_is_for_spares(victim->segment->kind));
}

static inline bool victim_can_go_alone(const struct victim *victim) {
    return victim->segment && victim->segment->kind < QUEUE_STRIPED_KINDS && !victim->needs_space;
}

// victim_advance for one that can go alone, by the holder of `held_slot`. It may pass no bytes.
size_t victim_advance_alone(struct stripe *stripe, unsigned held_slot, int64_t now_ms);
