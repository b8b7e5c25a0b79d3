// Makes room: first from garbage, then from expired items, and only then by eviction.
//
// Functions need the space lock, and may move or remove the items of any slot.
#pragma once

#include "server/store/state.h"

enum {
    // A write always leaves one free segment for the index to grow into and one for the cleaner.
    CLEANER_RESERVED_SEGMENTS = 2,
    // Cleaning starts this much earlier, so that each write does a little and none does a lot.
    CLEANER_SLACK_SEGMENTS = 2,
};

// Makes it possible to add a record that store_fits, and its entry in the index.
void cleaner_make_room(struct store *store, enum queue_kind kind, size_t bytes, int64_t now_ms);

// Does a small piece of the work that evicts nothing. Returns whether more may be waiting.
bool cleaner_tidy(struct store *store, int64_t now_ms);
