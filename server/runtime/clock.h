// The node's clock: Unix time at the start, plus the time since. It never steps, and it runs while
// the machine is suspended. After node_clock_start, any thread may read it.
#pragma once

#include <stdint.h>

struct node_clock {
    int64_t origin_ns; // the node's time when CLOCK_BOOTTIME was 0
};

void node_clock_start(struct node_clock *clock);

int64_t node_clock_ns(const struct node_clock *clock);
int64_t node_clock_ms(const struct node_clock *clock);

// Unix time minus the node's clock. Pass the last result, or 0 at first: it is returned unchanged
// unless the system's time has been set since, so expiry times do not jitter.
int64_t node_clock_skew_ms(const struct node_clock *clock, int64_t last_skew_ms);
