// Passes a link on between two members that cannot reach each other. Each leg is authenticated and
// encrypted by itself. Tunnels belong to the thread that runs their event base.
#pragma once

#include "server/net/peer/opening.h"
#include "server/net/peer/peer_socket.h"

#include <sys/queue.h>

enum {
    TUNNELS_MAX = 128 // for each worker
};

// Zero it, and set the first two.
struct tunnels {
    struct peer_transport *transport;
    struct event_base *base;
    LIST_HEAD(, tunnel) list;
    unsigned count;
};

// Takes over the socket, and answers its opening. The target must be in `view`, which may be NULL.
void tunnel_start(struct tunnels *tunnels, const struct view *view, struct peer_socket *sock,
                  const struct opening *opening);
void tunnel_trim_all(struct tunnels *tunnels);
void tunnel_end_all(struct tunnels *tunnels);
