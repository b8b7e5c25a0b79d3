// The insides of a node and its workers, for the files of this folder, and for tests that look
// inside. Each layer keeps its own state, and this is where they are put together:
//
//     route/    where and when an operation runs      round/    who holds which slot
//                             |                      |
//                             |                    save/    the file of a warm restart
//                              \                    /
//                               slots/    copies, handover and merging
//                                 |
//                                bus/     published messages, and news of changed keys
//                                 |
//                               link/     reliable channels to peers
//
// Every worker has channels, a replicator and a router, and runs operations on the slots that the
// node owns. Each applies its share of what other owners send. Worker 0 also runs the reconfigurer
// and the broker.
#pragma once

#include "server/cluster/bus/broker.h"
#include "server/cluster/node.h"
#include "server/cluster/round/reconfigurer.h"
#include "server/cluster/route/router.h"
#include "server/cluster/slots/census.h"

struct cluster_worker {
    struct node *node;
    struct cluster_io io;
    struct turn turn;
    uint64_t updates_seen;
    // For the control thread: when its present turn began, or its next is due. 0 before the first.
    _Atomic int64_t expected_ms;
    int64_t maintain_ms;    // worker 0's, for the store
    int64_t flush_check_ms; // worker 0's
    struct census census;   // worker 0's

    struct channels channels;
    struct endpoint endpoint;
    struct replicator replicator;
    struct router router;
};

struct node {
    struct node_config config;
    struct store *store;
    struct cluster_worker **workers;
    struct reconfigurer *reconfigurer;
    struct broker broker;
    struct bus bus;
    struct slots slots;
    struct restore restore;

    // What other threads leave for the workers' next turns.
    pthread_mutex_t lock; // guards the next two
    struct view *view;
    struct routes *routes;
    _Atomic uint64_t updates; // rises when either changes

    _Atomic int64_t check_until_ms;

    // What the workers leave for the control thread, under `lock`.
    size_t wait_count;
    struct peer_wait waits[VITALS_MAX_WAITS];

    // The control thread's: the largest value handled in this period and in the one before.
    size_t largest_bytes[2];
    int64_t period_end_ms;

    struct permit permit;
    struct round_status round_status;
};

// The newest routes, or NULL. The caller releases them.
struct routes *node_routes(struct node *node);

// Any thread may call.
void node_note_wait(struct node *node, struct peer_wait wait);

bool node_may_serve(const struct node *node, int64_t now_ms);

struct cluster_worker *cluster_worker_new(struct node *node, unsigned index, uint64_t seed);
void cluster_worker_free(struct cluster_worker *cluster);
