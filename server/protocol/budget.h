// The memory that all clients' requests and replies may hold, shared by the workers. Each worker
// adds its use in large steps, so that no request touches the shared counter.
#pragma once

#include "common/bytes.h"

#include <stdalign.h>
#include <stdatomic.h>

enum {
    BUDGET_STEP_BYTES = 256 * 1024
};

struct budget {
    alignas(64) _Atomic int64_t used_bytes;
    int64_t limit_bytes;
    // When memory is short, one connection at a time may still finish its oldest request. Otherwise
    // those that wait for memory could hold all of it, and wait for each other.
    atomic_bool overdraft_taken;
};

// One worker's view of it.
struct budget_share {
    struct budget *budget;
    int64_t unflushed_bytes;
};

enum budget_level {
    BUDGET_EASY,  // under half: connections may work far ahead
    BUDGET_TIGHT, // under three quarters: they may not
    BUDGET_FULL,  // large requests go one at a time, and slow clients are dropped
    BUDGET_OVER,  // large values too go one at a time
    BUDGET_LEVELS,
};

static inline void budget_add(struct budget_share *share, int64_t bytes) {
    share->unflushed_bytes += bytes;
    if (share->unflushed_bytes > BUDGET_STEP_BYTES || share->unflushed_bytes < -BUDGET_STEP_BYTES) {
        atomic_fetch_add_explicit(&share->budget->used_bytes, share->unflushed_bytes,
                                  memory_order_relaxed);
        share->unflushed_bytes = 0;
    }
}

static inline int64_t budget_used(const struct budget_share *share) {
    return atomic_load_explicit(&share->budget->used_bytes, memory_order_relaxed) +
           share->unflushed_bytes;
}

// The level that `extra_bytes` more would bring.
static inline enum budget_level budget_level(const struct budget_share *share, size_t extra_bytes) {
    int64_t used = budget_used(share) + (int64_t)extra_bytes;
    int64_t quarter = share->budget->limit_bytes / 4;
    if (used < 3 * quarter) {
        return used < 2 * quarter ? BUDGET_EASY : BUDGET_TIGHT;
    }
    return used < 4 * quarter ? BUDGET_FULL : BUDGET_OVER;
}
