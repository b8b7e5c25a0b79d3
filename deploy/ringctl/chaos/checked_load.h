// The checked load: runs operations on real nodes, has the checker judge each, and keeps totals.
// Any thread may call.
#pragma once

#include "deploy/ringctl/chaos/cluster.h"
#include "deploy/ringctl/chaos/timeline.h"

enum {
    LOAD_COUNTERS = 32,
    LOAD_BATCH_MAX = 256,
};

enum error_class {
    ERROR_NODE_DOWN,  // the client's own node was failing, starting or leaving
    ERROR_UNKNOWN,    // a write in flight during a partition, or when every copy may have failed
    ERROR_NO_QUORUM,  // with --quorum, on a side of a partition that has too few nodes
    ERROR_SET_ASIDE,  // after a partition, through a node whose return may be damped
    ERROR_NO_MEMORY,  // a write that adds to keys which may not be evicted, and fill the nodes
    ERROR_UNEXPECTED, // breaks the promise that requests wait a failure out
    ERROR_CLASSES,
};

struct totals {
    uint64_t operations, hits, misses;
    uint64_t findings[FINDING_KINDS];
    uint64_t errors[ERROR_CLASSES];
};

struct checked_load;

// `timeline` outlives the load.
struct checked_load *checked_load_new(const struct settings *settings, struct timeline *timeline);
void checked_load_free(struct checked_load *load);

// Pipelines operations, all with the same `node`, through a client of that node, and sets their
// outcomes. Returns how many ended in an error other than a lack of memory.
unsigned checked_load_run(struct checked_load *load, struct ringcache *client,
                          struct operation *ops, size_t count);

struct totals checked_load_totals(struct checked_load *load);
unsigned checked_load_slot_of(unsigned key);

// Call these just before the fault. They say which errors and findings to expect.
void checked_load_note_short(struct checked_load *load, bool is_short);   // of copies
void checked_load_expect_down(struct checked_load *load, node_set nodes); // a planned start or stop
void checked_load_fail(struct checked_load *load, node_set nodes);
void checked_load_split(struct checked_load *load, const uint8_t sides[CHECKER_MAX_NODES]);

// The nodes that have failed or been cut off more than once, whose returns may be damped.
node_set checked_load_failed_again(struct checked_load *load);

// Call just after a partition is taken away. Its sides may differ for at most `grace_ms` more.
void checked_load_heal(struct checked_load *load, int64_t grace_ms);

// Call when `nodes` have settled. All promises hold again.
void checked_load_recover(struct checked_load *load, node_set nodes);
