// Whether this node may serve at a given moment: only while no other node can have taken over its
// slots. The control thread and worker 0 write it, and any thread reads it.
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

struct permit {
    // From membership: until then, no peer can have found this node silent long enough to drop it.
    _Atomic int64_t awake_until_ms;
    // Rises after each stall, in which peers may have dropped it all the same.
    _Atomic int64_t stall_epoch;
    // The stall epoch of the last finished round, which found out whether they did. At first -1.
    _Atomic int64_t cleared_epoch;
    _Atomic int64_t lease_until_ms; // see lease.h
    atomic_uint quorum;             // in force, or 0 for none
};

static inline void permit_renew(struct permit *permit, uint32_t stall_epoch, int64_t until_ms) {
    // In this order, which permit_is_awake reverses: a renewed time never goes with an old epoch.
    permit->stall_epoch = stall_epoch;
    permit->awake_until_ms = until_ms;
}

// The pause check.
static inline bool permit_is_awake(const struct permit *permit, int64_t now_ms) {
    return now_ms < permit->awake_until_ms && permit->stall_epoch == permit->cleared_epoch;
}

static inline bool permit_has_lease(const struct permit *permit, int64_t now_ms) {
    return now_ms < permit->lease_until_ms;
}
