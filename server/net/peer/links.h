// One worker's links to peers: the sockets under its cluster worker. In each turn:
//   1. the event loop runs, and the links read their sockets
//   2. the worker reads the clock and calls cluster_begin_turn
//   3. the worker calls peer_links_deliver
//   4. cluster_end_turn sends, which writes to the sockets at once
// Except where noted, only that worker's thread may call.
#pragma once

#include "server/cluster/node.h"
#include "server/net/peer/transport.h"

struct event_base;
struct peer_links;

// May be called before the worker's thread starts. The view of `node` says to whom tunnels may
// lead. Returns NULL when out of descriptors.
struct peer_links *peer_links_new(struct peer_transport *transport, struct event_base *base,
                                  struct node *node);

// Call after peer_listener_free and node_free, and before freeing the event base. Accepts NULL.
void peer_links_free(struct peer_links *links);

// Calls cluster_accept, link_receive and link_closed with what step 1 found. Cheap when idle.
void peer_links_deliver(struct peer_links *links, struct cluster_worker *cluster);

// The three functions of struct cluster_io that concern sockets. Each peer_links_send is at most
// one write, so a cluster worker should gather a turn's frames first.
void *peer_links_dial(struct peer_links *links, struct link *link, const struct member *to,
                      const struct member *via, unsigned number);
void peer_links_send(struct peer_links *links, void *handle, struct bytes bytes);
void peer_links_close(struct peer_links *links, void *handle);
