// What a chaos run was asked for. Immutable once the run starts.
#pragma once

#include "deploy/ringctl/chaos/checker.h"
#include "deploy/ringctl/chaos/credentials.h"

#include <stddef.h>
#include <stdint.h>

enum {
    RANDOM_EXTRA_NODES = 3, // that the random schedule may add
    // With --full: each node's memory, and the mean size of a value.
    FULL_MEMORY_BYTES = 16 << 20,
    FULL_VALUE_BYTES = 2000,
};

static const char *const EVICTION_NAMES[EVICTIONS] = {"all", "expiring", "none"};

struct settings {
    uint64_t nodes, copies, quorum, threads;
    uint64_t keys;
    uint64_t rate; // operations a second, through all nodes together
    uint64_t seed;
    int64_t duration_ms; // 0 for the scenario's own default
    int64_t hold_ms;     // of a pause or a partition
    bool untimed;        // a partition ends when the nodes have settled, however long that takes
    bool full;           // the keys do not fit, so every node evicts or refuses writes
    enum eviction eviction;
    bool secure;
    struct credentials credentials;
    const char *program;    // NULL for the ringcached beside ringctl
    const char *log_folder; // NULL to keep the logs only if the run fails
    const char **node_options;
    size_t node_option_count;
};

// Whether keys that may not be evicted fill the nodes.
static inline bool settings_fill_pinned(const struct settings *settings) {
    return settings->full && settings->eviction != EVICTION_ALL;
}
