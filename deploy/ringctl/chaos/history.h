// The writes to one key that a read may still return, for the checker's own use.
// All zeros is a key that was never written.
#pragma once

#include "deploy/ringctl/chaos/fault_window.h"

struct history {
    struct write *writes;
    size_t count, capacity;
    unsigned reads_in_flight, writes_in_flight;
    int64_t secured_us;    // when the newest set that all sides have began; 0 if there is none
    int64_t last_write_us; // when the latest attempt to write ended
};

void history_begin(struct history *history, struct operation *op);
enum finding history_end(struct history *history, const struct fault_windows *windows,
                         const struct operation *op, int64_t now_us);
// Whether the key may have had an expiry when `read`, which has not ended, looked at it.
bool history_may_expire(const struct history *history, const struct fault_windows *windows,
                        const struct operation *read);
void history_free(struct history *history);
