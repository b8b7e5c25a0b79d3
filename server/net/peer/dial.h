// The dialler's side of an opening, from connect to the listener's answer.
// A dial belongs to the thread that runs its event base.
#pragma once

#include "server/net/peer/opening.h"
#include "server/net/peer/peer_socket.h"

enum {
    DIAL_LINK_TIMEOUT_MS = 5000
};

struct dial;

struct dial_config {
    const char *host;
    uint16_t port;
    struct opening opening;
    int64_t timeout_ms;
    // Called once, from the event loop, and then the dial is gone. `sock` is NULL unless
    // PEER_OK. The owner then attaches or frees it before returning, and it may already hold input.
    void (*done)(void *owner, const struct peer_outcome *outcome, struct peer_socket *sock);
    void *owner;
};

// Never fails, and never calls back at once. Logs failures that mean a wrong setting.
struct dial *dial_start(struct peer_transport *transport, struct event_base *base,
                        const struct dial_config *config);
void dial_cancel(struct dial *dial); // accepts NULL
