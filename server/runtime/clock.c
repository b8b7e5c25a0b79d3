// Reads the system's clocks.
#include "server/runtime/clock.h"

#include <time.h>

enum {
    NS_PER_MS = 1000 * 1000,
    NS_PER_S = 1000 * NS_PER_MS,
    SMALLEST_STEP_MS = 5,
    ATTEMPTS = 3,
};

static int64_t read_ns(clockid_t id) {
    struct timespec time = {0};
    (void)clock_gettime(id, &time);
    return (int64_t)time.tv_sec * NS_PER_S + time.tv_nsec;
}

// Unix time minus CLOCK_BOOTTIME. NTP slews the two alike, so only a step changes it.
static int64_t measure_offset_ns(int64_t *error_ns) {
    int64_t before_ns = read_ns(CLOCK_BOOTTIME);
    int64_t unix_ns = read_ns(CLOCK_REALTIME);
    *error_ns = (read_ns(CLOCK_BOOTTIME) - before_ns) / 2;
    return unix_ns - before_ns - *error_ns;
}

void node_clock_start(struct node_clock *clock) {
    int64_t error_ns = NS_PER_MS;
    for (int attempt = 0; attempt < ATTEMPTS && error_ns >= NS_PER_MS; attempt++) {
        clock->origin_ns = measure_offset_ns(&error_ns);
    }
}

int64_t node_clock_ns(const struct node_clock *clock) {
    return clock->origin_ns + read_ns(CLOCK_BOOTTIME);
}

int64_t node_clock_ms(const struct node_clock *clock) {
    return node_clock_ns(clock) / NS_PER_MS;
}

int64_t node_clock_skew_ms(const struct node_clock *clock, int64_t last_skew_ms) {
    int64_t error_ns = 0;
    int64_t skew_ms = (measure_offset_ns(&error_ns) - clock->origin_ns) / NS_PER_MS;
    if (error_ns >= NS_PER_MS) {
        return last_skew_ms; // the thread was interrupted between the readings
    }
    if (skew_ms > -SMALLEST_STEP_MS && skew_ms < SMALLEST_STEP_MS) {
        return 0;
    }
    int64_t step_ms = skew_ms - last_skew_ms;
    return step_ms > -SMALLEST_STEP_MS && step_ms < SMALLEST_STEP_MS ? last_skew_ms : skew_ms;
}
