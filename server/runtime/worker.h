// A worker: one thread, with one libevent loop and its own part of the cluster, the cluster worker
// of node.h. It runs in turns:
//   1. libevent's callbacks read the sockets that are ready. They do not call the cluster worker
//   2. the worker reads the clock, and calls cluster_begin_turn
//   3. peers' frames, the HTTP side's operations and clients' requests go to the cluster worker
//   4. cluster_end_turn, and then one write to each client. Large replies may go in step 3
#pragma once

#include "server/net/clients/connection.h"
#include "server/runtime/clock.h"
#include "server/runtime/control.h"

struct worker;

// What these point to must outlive the worker.
struct worker_config {
    unsigned index;
    struct node *node;
    const struct node_clock *clock;
    const struct server_api *server; // this worker's
    struct budget *budget;
    struct peer_transport *transport;
    struct tls *tls;                // or NULL
    struct control *const *control; // set before the thread starts; may be NULL after it ends
};

// Attaches the cluster worker. Returns NULL when memory or descriptors have run out.
struct worker *worker_new(const struct worker_config *config);

// Serves HTTP on a listening socket, which it takes over. Call it before worker_start.
bool worker_serve_http(struct worker *worker, int listener);

// The loop has no lock: while the thread runs, only it may touch the loop's events.
struct event_base *worker_base(const struct worker *worker);
struct peer_links *worker_peer_links(const struct worker *worker);

bool worker_start(struct worker *worker);

// Has the thread end after its turn. Neither waits. Both accept NULL, and one that never started.
void worker_stop(struct worker *worker);
bool worker_has_stopped(struct worker *worker);

// Whether the thread has stayed in one turn, over the calls so far, for 2 s without running or for
// 10 s in all. Call it a few times a second, from worker_start until worker_has_stopped.
bool worker_is_stuck(struct worker *worker);

// Call after worker_has_stopped and node_free. It answers the clients that wait for the farewell.
// Accepts NULL.
void worker_free(struct worker *worker);

// Any thread may call the rest.

// Makes the worker run a turn soon.
void worker_wake(struct worker *worker);

// Gives the worker a client's socket.
void worker_adopt(struct worker *worker, const struct arrival *arrival);

// Has the worker answer what its clients have sent, and close their connections.
void worker_wind_down(struct worker *worker);
bool worker_has_wound_down(const struct worker *worker);
