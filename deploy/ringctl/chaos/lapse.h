// The times during which a promise is weaker, for the checker's own use.
#pragma once

#include "deploy/ringctl/chaos/checker.h"

#include <stddef.h>

#define NEVER INT64_MAX

struct lapse {
    int64_t start_us;
    int64_t recovered_us; // these two are NEVER at first
    int64_t until_us;
    bool split;    // a partition. Otherwise every copy of some keys failed
    bool diverges; // its sides serve without seeing each other's writes
    uint8_t sides[CHECKER_MAX_NODES];
    bool whole[CHECKER_SIDES + 1]; // the side has a copy of every key
};

// In order of time, and never overlapping.
struct lapses {
    struct lapse *all;
    size_t count;
};

static inline bool lapse_overlaps(const struct lapse *lapse, int64_t start_us, int64_t end_us) {
    return start_us <= lapse->until_us && end_us >= lapse->start_us;
}
