// What a protocol or the HTTP side may ask of the server that it runs in. Each worker has one,
// which only its thread may use. The server owns it and all that it points to, and frees them once
// the worker's thread has ended.
#pragma once

#include "server/cluster/node.h"
#include "server/config/options.h"
#include "server/metrics/metrics.h"

struct roster_worker;
struct cluster_map;
struct script_engine;

// How a node has stopped.
struct farewell {
    bool has_saved;
    uint64_t saved_keys; // that it owned
    char failure[160];   // why a node with --state-dir has lost its keys, or ""
    bool is_error;       // and that is this node's own fault
};

struct server_api {
    const struct options *options;
    struct counters *counters;       // this worker's
    struct script_engine *scripts;   // this worker's
    struct roster_worker *roster;    // this worker's
    struct cluster_map *cluster_map; // this worker's; NULL without --redis-cluster-port
    unsigned connection_limit;       // in force: at most --max-connections
    void *context;
    // The node's figures now, summed over its workers.
    void (*snapshot)(void *context, struct snapshot *snapshot);
    // Adds one row of every worker's command_stats to `totals`.
    void (*command_totals)(void *context, unsigned row, struct command_totals *totals);
    // The newest view, which the caller releases, or NULL before the node has joined.
    struct view *(*view)(void *context);
    unsigned (*quorum)(void *context); // in force, or 0 for none
    // Every member known, with the suspected and the recently gone. The caller frees the array.
    struct member_status *(*members)(void *context, size_t *count);
    // Compares in constant time. False if the node has no password.
    bool (*password_matches)(void *context, struct bytes password);
    // The same for bytes that may not be meant as one, so that a mismatch is not counted.
    bool (*is_password)(void *context, struct bytes guess);
    // Starts a graceful leave, as SIGTERM does.
    void (*leave)(void *context);
    // NULL until the node has stopped. Sessions with `awaits_farewell` are answered then.
    const struct farewell *farewell;
};
