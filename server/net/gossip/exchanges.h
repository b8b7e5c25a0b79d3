// Membership's exchanges over TCP that are under way. They belong to the control thread.
#pragma once

#include "server/cluster/membership/membership.h"

#include <sys/queue.h>

struct event_base;
struct peer_transport;

// Zero it, and set the first four.
struct exchanges {
    struct peer_transport *transport;
    struct event_base *base;
    // Called from the event loop.
    void (*done)(void *context, const struct gossip_exchange *exchange, enum exchange_result result,
                 struct bytes reply);
    void *context;

    TAILQ_HEAD(, open_exchange) open; // the oldest first
    unsigned count;
};

void exchanges_start(struct exchanges *exchanges, const struct gossip_exchange *exchange,
                     struct bytes request);

// Ends them all, without calling `done`.
void exchanges_cancel(struct exchanges *exchanges);
