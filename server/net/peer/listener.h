// The peer port's TCP side. It authenticates each connection and reads its opening, then answers an
// RPC itself, or passes a link or a tunnel to a worker. It belongs to the control thread.
#pragma once

#include "server/net/peer/transport.h"

struct event_base;
struct peer_links;
struct peer_listener;

struct peer_listener_config {
    uint16_t port; // on the transport's bind_host
    // Each worker's links, in the order of the workers. The array is copied, and what it points to
    // must outlive the listener.
    struct peer_links *const *workers;
    unsigned worker_count;
    // Answers a peer_rpc_start by appending to `reply`, which may stay empty. The sender is of
    // this cluster and has its key. `from_host` is the numeric address that it came from.
    void (*answer)(void *context, uint64_t sender_id, const char *from_host, struct bytes request,
                   struct buf *reply);
    void *context;
};

// Binds and listens. On failure returns NULL, and appends the cause and its remedy to `error`.
struct peer_listener *peer_listener_new(struct peer_transport *transport, struct event_base *base,
                                        const struct peer_listener_config *config,
                                        struct buf *error);
void peer_listener_free(struct peer_listener *listener); // accepts NULL
