// What --redis-cluster-port does that --port does not: it sends clients to other nodes.
#pragma once

#include "server/protocol/resp/command.h"

// Whether the connection is shown a Redis Cluster, and not one large server.
static inline bool redirect_shows_cluster(const struct session *session) {
    return session->on_cluster_port || session->server->options->redis_cluster_api;
}

// Whether the client has named itself as node-redis: see cluster_map_is_parting.
bool redirect_is_node_redis(const struct client *client);

// Call for each command on that port that has been admitted. `is_followed` says that more input
// came with it. Returns true if it has answered with MOVED, and the command is not to run.
bool redirect_command(struct command *command, bool is_followed);

// The first slot from `slot` on that a count or a listing of keys covers, or RING_SLOTS. On that
// port they cover the node's slots in the map, because a client adds up the answers of all nodes.
unsigned redirect_next_listed_slot(const struct session *session, unsigned slot);
