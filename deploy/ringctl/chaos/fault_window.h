// A fault's window: the time during which it makes a promise weaker. For the checker's own use.
#pragma once

#include "deploy/ringctl/chaos/checker.h"

#include <stddef.h>

#define NEVER INT64_MAX

struct fault_window {
    int64_t start_us;
    // These three are NEVER at first.
    int64_t recovered_us; // the fault was taken away
    int64_t until_us;     // the promises hold again
    int64_t settled_us;   // repair and merges have ended
    bool split;           // a partition
    bool loses_keys;      // every copy of some may have failed
    bool diverges;        // its sides serve without seeing each other's writes
    uint8_t sides[CHECKER_MAX_NODES];
    bool whole[CHECKER_SIDES + 1]; // the side has a copy of every key
};

// In order of time, and never overlapping.
struct fault_windows {
    struct fault_window *all;
    size_t count;
};

static inline bool fault_window_overlaps(const struct fault_window *window, int64_t start_us,
                                         int64_t end_us) {
    return start_us <= window->until_us && end_us >= window->start_us;
}

// Whether a read may have been given a miss because it had waited too long for a merge.
static inline bool fault_windows_merge_held_up(const struct fault_windows *windows,
                                               int64_t start_us, int64_t end_us) {
    const struct fault_window *last = windows->count ? &windows->all[windows->count - 1] : NULL;
    return last && last->split && end_us >= last->recovered_us && start_us <= last->settled_us &&
           end_us - start_us >= CHECKER_MERGE_WAIT_US;
}
