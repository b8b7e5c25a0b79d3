// In which tenths of the last 5 s something kept others waiting. All zeros is none.
#pragma once

#include "common/util.h"

#include <stdint.h>

enum {
    LATENESS_STEP_MS = 100,
    LATENESS_STEPS = 50,
};

struct lateness {
    uint64_t bits; // bit 0 is step `newest`
    int64_t newest;
};

static inline uint64_t lateness_bits(const struct lateness *lateness, int64_t now_ms) {
    int64_t age = now_ms / LATENESS_STEP_MS - lateness->newest;
    uint64_t bits = age >= 0 && age < LATENESS_STEPS ? lateness->bits << age : 0;
    return bits & ((UINT64_C(1) << LATENESS_STEPS) - 1);
}

// Notes a wait that has lasted until now.
static inline void lateness_note(struct lateness *lateness, int64_t now_ms, int64_t waited_ms) {
    int64_t steps = MIN_OF(MAX_OF(waited_ms / LATENESS_STEP_MS, 1), LATENESS_STEPS);
    lateness->bits = lateness_bits(lateness, now_ms) | ((UINT64_C(1) << steps) - 1);
    lateness->newest = now_ms / LATENESS_STEP_MS;
}

// From 0 to LATENESS_STEPS.
static inline unsigned lateness_count(const struct lateness *lateness, int64_t now_ms) {
    return (unsigned)__builtin_popcountll(lateness_bits(lateness, now_ms));
}

// The same, among the newest `steps` only.
static inline unsigned lateness_count_recent(const struct lateness *lateness, int64_t now_ms,
                                             unsigned steps) {
    uint64_t recent = (UINT64_C(1) << steps) - 1;
    return (unsigned)__builtin_popcountll(lateness_bits(lateness, now_ms) & recent);
}
