// How fast a counter has lately risen. One thread samples, and any may read `per_second`.
#pragma once

#include "server/metrics/cell.h"

enum {
    RATE_SAMPLES = 8 // the rate is over so many calls of rate_sample
};

// All zeros at first.
struct rate {
    _Atomic uint64_t per_second;
    uint64_t sample_count;
    struct rate_sample {
        int64_t at_ms;
        uint64_t total;
    } samples[RATE_SAMPLES];
};

static inline void rate_sample(struct rate *rate, uint64_t total, int64_t now_ms) {
    struct rate_sample *next = &rate->samples[rate->sample_count % RATE_SAMPLES];
    const struct rate_sample *oldest = rate->sample_count < RATE_SAMPLES ? rate->samples : next;
    if (rate->sample_count > 0 && now_ms > oldest->at_ms) {
        uint64_t span_ms = (uint64_t)(now_ms - oldest->at_ms);
        atomic_store_explicit(&rate->per_second,
                              ((total - oldest->total) * 1000 + span_ms / 2) / span_ms,
                              memory_order_relaxed);
    }
    *next = (struct rate_sample){now_ms, total};
    rate->sample_count++;
}
