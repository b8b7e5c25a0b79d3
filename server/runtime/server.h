// A whole node: its store and workers, its ports, and its threads. For the thread that makes it.
#pragma once

#include "server/cluster/node.h"
#include "server/config/options.h"
#include "server/protocol/server_api.h"

struct server;

// Binds every port and starts the threads, which inherit the caller's signal mask. `options`
// outlives the server. `leave` is called, on any thread, when a client asks the node to leave.
// `save` may be NULL: see node_open_save. On failure it returns NULL, and appends the cause to
// `error`.
struct server *server_start(const struct options *options, const struct save_file *save,
                            void (*leave)(void *context), void *context, struct buf *error);

// Ends the workers' threads. If one is stuck, it logs which and returns false. That thread may go
// on at any time, so the process must then exit without freeing anything.
bool server_stop_workers(struct server *server);

// Tells the peers that the node is gone, and ends the other threads. Call it once the workers have
// stopped, so that nothing is served by then. The node keeps its keys.
void server_depart(struct server *server);

// After that, frees the keys, and gives `farewell` to the clients that wait for it. Only
// server_reload and server_free may follow.
void server_stop(struct server *server, const struct farewell *farewell);
void server_free(struct server *server);

struct node *server_node(struct server *server);
struct save_setting server_save_setting(const struct server *server);

// Whether the node is yet to join, because no name in --join has resolved.
bool server_awaits_dns(struct server *server);

// Whether the node is set aside, so that the others have gone on without it.
bool server_is_aside(struct server *server);

// Reads the certificates, the password and the cluster key again. It may block on their files, but
// holds no lock meanwhile. Any one thread may call it.
void server_reload(struct server *server);

// Starts handing the keys over, while still serving. It is over when node_stats.drained.
void server_leave(struct server *server);

// Whether --redis-cluster-port has clients, and there is another node to send them to.
bool server_has_clients_to_redirect(struct server *server);

// Takes no more clients or requests, and closes each connection once it has its replies.
void server_wind_down(struct server *server);

// Call it a few times a second. It does not count a worker that is stuck.
bool server_has_wound_down(struct server *server);
