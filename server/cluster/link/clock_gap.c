// Estimates the gap between two clocks.
#include "server/cluster/link/clock_gap.h"

#include "common/util.h"

enum {
    ROUNDING_MS = 2,
    MS_PER_MS_OF_DRIFT = 1000, // an old sample loses its authority at this rate
};

static bool plausible(int64_t ms) {
    return ms > -(INT64_C(1) << 60) && ms < INT64_C(1) << 60;
}

void clock_gap_sample(struct clock_gap *gap, int64_t now_ms, int64_t sent_ms,
                      const int64_t *peer_lag_ms) {
    if (!plausible(sent_ms) || (peer_lag_ms && !plausible(*peer_lag_ms))) {
        return;
    }
    int64_t lag_ms = now_ms - sent_ms;
    int64_t aged_ms = gap->lag_ms + (now_ms - gap->sampled_ms) / MS_PER_MS_OF_DRIFT;
    if (!gap->has_lag || lag_ms <= aged_ms) {
        gap->has_lag = true;
        gap->lag_ms = lag_ms;
        gap->sampled_ms = now_ms;
    }
    int64_t highest_ms =
        MIN_OF(lag_ms, gap->lag_ms + (now_ms - gap->sampled_ms) / MS_PER_MS_OF_DRIFT);
    if (highest_ms < -ROUNDING_MS) {
        gap->gap_ms = highest_ms;
    } else if (peer_lag_ms) {
        gap->gap_ms = *peer_lag_ms < -ROUNDING_MS ? -*peer_lag_ms : 0;
    }
}
