// The settings of one node's part in the cluster. They never change while it runs.
#pragma once

#include "server/store/store.h"

// Safeguards that the simulator switches off, to show that its checker notices.
enum node_sabotage {
    SABOTAGE_FENCING = 1 << 0, // a deposed owner acknowledges writes that its copies will not take
    SABOTAGE_PAUSE_CHECK = 1 << 1,
    SABOTAGE_MERGE = 1 << 2,
};

struct node_config {
    uint64_t id; // this node's member id
    unsigned worker_count;
    unsigned slot_count; // as in the views' ring_shape; a power of two
    unsigned quorum;     // its --quorum, or 0 for none; turn.quorum is the one in force
    size_t memory_bytes;
    enum store_eviction eviction;
    size_t max_value_bytes, usual_value_bytes; // as in struct options
    int64_t request_timeout_ms;
    bool saves; // it has a --state-dir
    int64_t state_wait_ms;
    uint64_t seed;
    unsigned sabotage;
    // Makes a worker's thread run a turn soon. Called from any thread.
    void (*wake)(void *context, unsigned worker);
    void *context;
};
