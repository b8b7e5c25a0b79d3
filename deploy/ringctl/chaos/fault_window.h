// A fault's window: the time during which it makes a promise weaker. For the checker's own use.
#pragma once

#include "deploy/ringctl/chaos/checker.h"

#include <stddef.h>

#define NEVER INT64_MAX

struct fault_window {
    int64_t start_us;
    int64_t recovered_us; // these two are NEVER at first
    int64_t until_us;
    bool split;    // a partition. Otherwise every copy of some keys failed
    bool diverges; // its sides serve without seeing each other's writes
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
