// Runs operations on real nodes, has the checker judge each, and keeps the totals.
// Any thread may call.
#pragma once

#include "deploy/ringctl/chaos/fleet.h"
#include "deploy/ringctl/chaos/timeline.h"

enum {
    LEDGER_COUNTERS = 32,
    LEDGER_BATCH_MAX = 256,
};

enum error_class {
    ERROR_NODE_DOWN,  // the client's own node was failing, starting or leaving
    ERROR_UNKNOWN,    // a write in flight while another node failed
    ERROR_NO_QUORUM,  // with --quorum, on a side of a partition that has too few nodes
    ERROR_UNEXPECTED, // breaks the promise that requests wait a failure out
    ERROR_CLASSES,
};

struct totals {
    uint64_t operations, hits, misses;
    uint64_t findings[FINDING_KINDS];
    uint64_t errors[ERROR_CLASSES];
};

struct ledger;

// `timeline` outlives the ledger.
struct ledger *ledger_new(const struct settings *settings, struct timeline *timeline);
void ledger_free(struct ledger *ledger);

// Pipelines acts, all with the same `node`, through a client of that node, and sets their outcomes.
// Returns how many ended in an error.
unsigned ledger_run(struct ledger *ledger, struct ringcache *client, struct act *acts,
                    size_t count);

struct totals ledger_totals(struct ledger *ledger);
unsigned ledger_slot_of(unsigned key);

// Call these just before the fault. They say which errors and findings to expect.
void ledger_disturb(struct ledger *ledger, node_set nodes); // a planned start or stop
void ledger_fail(struct ledger *ledger, node_set nodes);
void ledger_split(struct ledger *ledger, const uint8_t sides[CHECKER_MAX_NODES]);

// Call just after a partition is taken away. Its sides may differ for at most `grace_ms` more.
void ledger_heal(struct ledger *ledger, int64_t grace_ms);

// Call when `nodes` have settled. All promises hold again.
void ledger_calm(struct ledger *ledger, node_set nodes);
