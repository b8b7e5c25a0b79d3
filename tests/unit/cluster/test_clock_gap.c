// Expiry times across clocks that disagree.
#include "server/cluster/link/clock_gap.h"
#include "tests/unit/unit.h"

enum {
    NOW_MS = 100000000
};

// Our clock is `true_gap_ms` ahead, and heartbeats take the given times in each direction.
static void exchange(struct clock_gap *gap, int64_t now_ms, int64_t true_gap_ms, int64_t in_ms,
                     int64_t out_ms) {
    int64_t peer_lag_ms = out_ms - true_gap_ms;
    clock_gap_sample(gap, now_ms, now_ms - true_gap_ms - in_ms, &peer_lag_ms);
}

static void equal_clocks_convert_exactly_however_slow_the_link(void) {
    struct clock_gap gap = {0};
    exchange(&gap, NOW_MS, 0, 300, 40);
    CU_ASSERT_EQUAL(clock_gap_convert(&gap, 123456), 123456);
}

static void skew_is_found_to_within_one_trip(void) {
    struct clock_gap ahead = {0};
    struct clock_gap behind = {0};
    exchange(&ahead, NOW_MS, 3600000, 3, 5);
    exchange(&behind, NOW_MS, -3600000, 3, 5);
    CU_ASSERT_EQUAL(ahead.gap_ms, 3600000 - 5);
    CU_ASSERT_EQUAL(behind.gap_ms, -3600000 + 3);
}

static void a_delayed_heartbeat_does_not_spoil_the_estimate(void) {
    struct clock_gap gap = {0};
    exchange(&gap, NOW_MS, -50000, 1, 1);
    exchange(&gap, NOW_MS + 2000, -50000, 900, 1);
    CU_ASSERT_TRUE(gap.gap_ms >= -50000 && gap.gap_ms <= -50000 + 3);
}

static void drift_is_followed(void) {
    struct clock_gap gap = {0};
    for (int64_t second = 0; second <= 1000; second += 2) {
        exchange(&gap, NOW_MS + second * 1000, -50000 + second / 2, 0, 0);
    }
    CU_ASSERT_EQUAL(gap.gap_ms, -49500);
}

static void what_is_no_time_stays_as_it_is(void) {
    struct clock_gap gap = {.gap_ms = -500};
    CU_ASSERT_EQUAL(clock_gap_convert(&gap, 0), 0);
    CU_ASSERT_EQUAL(clock_gap_convert(&gap, -1), -1);
    CU_ASSERT_EQUAL(clock_gap_convert(&gap, 500), 1); // long past, not never
    gap.gap_ms = 500;
    CU_ASSERT_EQUAL(clock_gap_convert(&gap, INT64_MAX), INT64_MAX);
}

UNIT_MAIN("clock gap", UNIT(equal_clocks_convert_exactly_however_slow_the_link),
          UNIT(skew_is_found_to_within_one_trip),
          UNIT(a_delayed_heartbeat_does_not_spoil_the_estimate), UNIT(drift_is_followed),
          UNIT(what_is_no_time_stays_as_it_is))
