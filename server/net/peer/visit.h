// The listener's side of one connection, until it is answered or passed to a worker.
#pragma once

#include "server/net/peer/conduit.h"
#include "server/net/peer/listener.h"

#include <sys/queue.h>

enum {
    VISITS_MAX = 256
};

// All of a listener's visits. It belongs to the control thread.
struct visits {
    struct peer_transport *transport;
    struct event_base *base;
    struct peer_listener_config config;
    TAILQ_HEAD(, visit) list; // the oldest first
    unsigned count;
    size_t request_bytes; // held for calls that have not arrived in full
};

// Takes over the conduit. At the limit, it ends the oldest visit that has not been let in.
void visit_start(struct visits *visits, struct conduit *conduit);
void visit_end_all(struct visits *visits);
