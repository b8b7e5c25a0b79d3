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
    CLEANER_WORK_PER_BYTE = 32, // bytes that a write cleans for each that it adds
    CLEANER_STEP_BYTES = 2048,  // what a step that passes no bytes is counted as
};

// Makes it possible to add a record that store_fits, and its entry in the index. Returns false if
// that would take more than the demand's claim allows, or pinned items leave no room.
bool cleaner_make_room(struct store *store, struct demand demand, int64_t now_ms);

// Does a small piece of the work that evicts nothing. Returns whether more may be waiting.
bool cleaner_tidy(struct store *store, int64_t now_ms);
