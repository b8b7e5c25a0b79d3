// One request and its reply over a TCP connection of their own: a gossip exchange, or a probe.
// An RPC belongs to the thread that runs its event base.
#pragma once

#include "server/net/peer/outcome.h"
#include "server/net/peer/transport.h"

enum {
    PEER_MESSAGE_MAX_BYTES = 8 << 20 // of a request or a reply
};

struct event_base;
struct peer_rpc;

struct peer_rpc_config {
    const char *host; // numeric, with no brackets
    uint16_t port;
    uint64_t recipient_id; // 0 for whoever is there, as with a seed; that may be this node itself
    struct bytes request;  // copied
    int64_t timeout_ms;    // for the whole RPC
    // Called once, from the event loop, and then the RPC is gone. `reply` is empty unless PEER_OK.
    // Failures that mean a wrong setting (PEER_NOT_A_PEER to PEER_WRONG_CLUSTER) are already
    // logged.
    void (*done)(void *context, const struct peer_outcome *outcome, struct bytes reply);
    void *context;
};

// Never fails, and never calls back at once.
struct peer_rpc *peer_rpc_start(struct peer_transport *transport, struct event_base *base,
                                const struct peer_rpc_config *config);

// Ends an RPC whose `done` has not been called, without calling it.
void peer_rpc_cancel(struct peer_rpc *rpc);
