// The node's clock, and its skew from Unix time.
#include "server/runtime/clock.h"
#include "tests/unit/unit.h"

#include <time.h>

static void the_skew_is_zero_until_the_time_steps_and_then_steady(void) {
    struct node_clock clock;
    node_clock_start(&clock);
    int64_t ahead_s = node_clock_ms(&clock) / 1000 - time(NULL);
    CU_ASSERT(ahead_s > -60 && ahead_s <= 1);
    int64_t skew_ms = 0;
    for (int i = 0; i < 1000; i++) {
        skew_ms |= node_clock_skew_ms(&clock, 0);
    }
    CU_ASSERT_EQUAL(skew_ms, 0);

    clock.origin_ns -= INT64_C(3600) * 1000 * 1000 * 1000; // as if the time went on by an hour
    while (skew_ms == 0) {
        skew_ms = node_clock_skew_ms(&clock, 0);
    }
    CU_ASSERT(skew_ms >= 3599998 && skew_ms <= 3600002);
    CU_ASSERT_EQUAL(node_clock_skew_ms(&clock, skew_ms + 1), skew_ms + 1);
}

UNIT_MAIN("clock", UNIT(the_skew_is_zero_until_the_time_steps_and_then_steady))
