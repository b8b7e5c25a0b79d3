// Counts durations to within 2%, for percentiles. All zeros is an empty one.
#pragma once

#include <stdint.h>

enum {
    HISTOGRAM_STEPS = 64
}; // in each power of two

struct histogram {
    uint64_t counts[64 * HISTOGRAM_STEPS];
    uint64_t total;
};

static inline void histogram_add(struct histogram *histogram, uint64_t ns) {
    unsigned shift = 0;
    while (ns >> shift >= HISTOGRAM_STEPS * 2) {
        shift++;
    }
    histogram->counts[shift * HISTOGRAM_STEPS + (ns >> shift)]++;
    histogram->total++;
}

// The duration that `share` of all do not exceed.
static inline double histogram_us(const struct histogram *histogram, double share) {
    unsigned place = 0;
    for (uint64_t seen = histogram->counts[0]; (double)seen < share * (double)histogram->total;) {
        seen += histogram->counts[++place];
    }
    unsigned shift = place < HISTOGRAM_STEPS ? 0 : place / HISTOGRAM_STEPS - 1;
    return (double)((uint64_t)(place - shift * HISTOGRAM_STEPS + 1) << shift) / 1000;
}
