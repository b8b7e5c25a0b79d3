// Walks a segment a few records at a time, so that their look-ups in the index overlap.
#pragma once

#include "server/store/state.h"

enum {
    BATCH_RECORDS = 16
};

struct batch {
    size_t count;
    bool has_losses; // some are likely to be evicted or to expire; only a hint for prefetching
    uint32_t refs[BATCH_RECORDS];
    struct store_key keys[BATCH_RECORDS];
};

static inline void batch_begin(struct batch *batch, bool has_losses) {
    batch->count = 0;
    batch->has_losses = has_losses;
}

// Adds a record that is live, or was a moment ago. Its segment must not be freed meanwhile.
void batch_add(struct store *store, struct batch *batch, uint32_t ref);

// Does something to a live record, with the use of its slot. Returns false if it cannot, and has
// changed nothing.
typedef bool batch_action(struct stripe *stripe, const struct store_key *key, uint32_t ref,
                          int64_t now_ms);

// Acts on those records that are still live. Needs the space lock.
void batch_run(struct stripe *stripe, const struct batch *batch, batch_action *act, int64_t now_ms);

// The same with only the stripe's lock, and that of `held_slot`. It stops at a slot that is busy,
// or an action that fails, and returns how many records it has dealt with.
size_t batch_try(struct stripe *stripe, const struct batch *batch, batch_action *act,
                 unsigned held_slot, int64_t now_ms);
