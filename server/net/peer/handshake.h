// An inbound handshake: the listener's side of one connection, from accept until its RPC is
// answered or it is passed to a worker as a link or a tunnel. dial.h is the other side.
#pragma once

#include "server/net/peer/listener.h"
#include "server/net/peer/peer_socket.h"

#include <sys/queue.h>

enum {
    HANDSHAKES_MAX = 256
};

// All of a listener's handshakes. It belongs to the control thread.
struct handshakes {
    struct peer_transport *transport;
    struct event_base *base;
    struct peer_listener_config config;
    TAILQ_HEAD(, handshake) list; // the oldest first
    unsigned count;
    size_t request_bytes; // held for RPCs that have not arrived in full
};

// Takes over the socket. At the limit, it ends the oldest handshake that has not been let in.
void handshake_start(struct handshakes *handshakes, struct peer_socket *sock);
void handshake_end_all(struct handshakes *handshakes);
