// The figures that a fault gives: how long recovery took, what moved, and who was removed.
// For the main thread.
#pragma once

#include "deploy/ringctl/chaos/run.h"

// Times are shown against these, and never break a promise: they depend on the machine.
enum {
    TARGET_KILL_MS = 400,
    TARGET_SILENCE_MS = 3000,
    TARGET_HEAL_MS = 5000,
    TARGET_ASIDE_MS = 15000, // for a node that is slow or flapping; a stuck one counts as silent
};

// The cluster just before a fault.
struct baseline {
    int64_t time_ms;
    node_set running;
    struct slot_owners owners;
    struct node_figures figures[CHECKER_MAX_NODES];
};

// Returns false if the run has halted.
bool measure_baseline(struct run *run, struct baseline *before);

// Records that `what`, after `fault`, took from `since_ms` until now.
void measure_time(struct run *run, const char *what, const char *fault, int64_t since_ms,
                  int64_t target_ms);

// Waits until keys that `lost` owned can be written through `survivor`.
void measure_failover(struct run *run, const struct baseline *before, const char *fault,
                      node_set lost, unsigned survivor, int64_t target_ms);

// Once settled: compares the keys that changed owner with k/N. It is a broken promise if one moved
// between two nodes that stayed.
void measure_moves(struct run *run, const struct baseline *before, const char *fault);

// Watches for `duration_ms`. It is a broken promise if any node is removed or set aside.
void measure_steadiness(struct run *run, const struct baseline *before, int64_t duration_ms);
