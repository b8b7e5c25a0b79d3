// What a node's workers show of their progress. Membership judges the node's health by it.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    // A thread or a channel that has kept others waiting this long is late.
    VITALS_LATE_MS = 100,
    VITALS_MAX_WAITS = 64,
};

// A peer that has acknowledged nothing more on some channel for at least VITALS_LATE_MS. It is
// listed again every VITALS_LATE_MS for as long as that lasts.
struct peer_wait {
    uint64_t member_id;
    int64_t waited_ms;
};

struct vitals {
    int64_t worker_late_ms; // how long the latest worker's turn is overdue, or has been running
    int64_t excused_ms;     // of any lateness or wait, by large values that it has lately handled
    int64_t cleared_epoch;  // the stall epoch in which the node last came to serve, or -1
    // That of its view, if it has nothing left to merge or to send; otherwise 0.
    uint64_t at_rest_checksum;
    uint64_t slots_received; // since the start
    unsigned quorum;         // in force
    bool has_collections;    // this node has ever stored one
    size_t wait_count;
    struct peer_wait waits[VITALS_MAX_WAITS]; // since the last reading
};
