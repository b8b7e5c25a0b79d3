// How far this node's clock is ahead of a peer's, so that expiry times survive clock skew.
//
// A heartbeat's arrival time minus its sending time is the gap plus a delay. The least seen in each
// direction therefore bounds the gap. The estimate is the value nearest 0 between the bounds: exact
// when the clocks agree, and otherwise wrong by at most one trip.
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct clock_gap {
    bool has_lag;
    int64_t lag_ms; // the upper bound, which the peer needs for its lower one
    int64_t sampled_ms;
    int64_t gap_ms;
};

// `peer_lag_ms` is NULL if the peer has no sample yet.
void clock_gap_sample(struct clock_gap *gap, int64_t now_ms, int64_t sent_ms,
                      const int64_t *peer_lag_ms);

// Converts a peer's expiry time. Those of 0 and below are not times, and stay as they are.
static inline int64_t clock_gap_convert(const struct clock_gap *gap, int64_t peer_ms) {
    int64_t local_ms = peer_ms;
    if (peer_ms <= 0 || __builtin_add_overflow(peer_ms, gap->gap_ms, &local_ms)) {
        return peer_ms;
    }
    return local_ms > 0 ? local_ms : 1;
}
