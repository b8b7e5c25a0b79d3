// One chaos run: its cluster, its load and its results, and the waiting that every fault needs.
// For the main thread. Once a run has halted, all that waits returns at once.
#pragma once

#include "common/rng.h"
#include "deploy/ringctl/chaos/clients.h"
#include "deploy/ringctl/chaos/usage.h"

enum run_state {
    RUN_GOING,
    RUN_BROKEN, // the cluster cannot go on, which is a broken promise
    RUN_FAILED, // the run itself could not be made
    RUN_INTERRUPTED,
};

struct run {
    const struct settings *settings;
    struct rng rng; // for the schedule alone, so that a seed repeats it
    struct timeline timeline;
    struct cluster cluster;
    struct checked_load *load;
    struct clients *clients; // NULL before and after
    struct usage usage;
    struct buf no_partitions; // why there can be none; empty if there can
    enum run_state state;
    char failure[512];                           // of RUN_FAILED
    node_set leaving;                            // asked to exit
    uint64_t evictions;                          // on all nodes; counted only with --full
    struct node_figures seen[CHECKER_MAX_NODES]; // the figure that each process last gave
    int64_t sample_due_ms, progress_due_ms;

    // Arrays for the summary.
    cJSON *broken, *skipped, *timings, *moves;
};

// Takes over SIGINT, SIGTERM and SIGHUP.
void run_init(struct run *run, const struct settings *settings, FILE *live);
// Starts the nodes, sets every key, and starts the load.
void run_begin(struct run *run);
// Stops the load and the nodes.
void run_end(struct run *run);
void run_free(struct run *run);

// Whether the run has not halted. It also notices exits and signals, and takes samples.
bool run_going(struct run *run);
void run_sleep(struct run *run, int64_t delay_ms);
void run_sleep_until(struct run *run, int64_t until_ms);

// Records a broken promise. The run goes on.
void run_break(struct run *run, const char *format, ...) __attribute__((format(printf, 2, 3)));
void run_fail(struct run *run, const char *cause);

void run_start_nodes(struct run *run, node_set nodes);
void run_await_exits(struct run *run); // of those that are leaving

// Puts nftables rules in force in place of the last, and frees them.
void run_apply_rules(struct run *run, struct buf *rules);

// Waits until the running nodes that are not set aside have one ring of just them, and repair has
// ended. Like every wait here, it halts the run if that takes unreasonably long.
void run_await_merged(struct run *run);

// Ends a fault: waits until all running nodes have settled, holds the cluster to all promises
// again, and reads every key. With --full it then waits until every node is evicting.
void run_recover(struct run *run);

// "n1, n2 and n3", until the end of the enclosing block.
#define NODE_NAMES(set) run_name_nodes((char[8 *CHECKER_MAX_NODES]){0}, (set))
const char *run_name_nodes(char text[8 * CHECKER_MAX_NODES], node_set nodes);
