// The ids of the rounds that a node has agreed to. A merge trusts a slot that started empty only
// if the other side remembers the round just before. Only for worker 0.
#pragma once

#include "peer.pb-c.h"

#include <stdbool.h>

enum {
    ROUND_HISTORY_SIZE = 512
};

// All zeros is empty.
struct round_history {
    uint64_t ids[ROUND_HISTORY_SIZE]; // a ring
    size_t count;                     // ever added
};

void round_history_add(struct round_history *history, uint64_t id);
bool round_history_has(const struct round_history *history, uint64_t id);

// The last few, for a report. The caller frees the array.
uint64_t *round_history_recent(const struct round_history *history, size_t *count);

// A new node gets its slots from the members that have a past, so it remembers what they all do.
void round_history_inherit(struct round_history *history,
                           const Ringcache__Peer__Report *const *reports, unsigned count);
