// Every limit on what a client may send or hold, with its reason. docs/security.md lists them.
// The size of a value, and the limits that an operator may change, are options.
#pragma once

#include "server/config/options.h"
#include "server/store/store.h"

// Limits that the protocols apply.
enum {
    // Redis allows more, but no application needs it, and a key is in every copy's every message.
    LIMIT_KEY_BYTES = STORE_MAX_KEY_BYTES,
    // memcached's own, which its clients check too.
    LIMIT_MEMCACHED_KEY_BYTES = 250,
    // An inline RESP command, or a memcached line other than a get. The same as Redis's.
    LIMIT_LINE_BYTES = 64 * 1024,
    // Arguments of a command, or keys of a multi-key request. Each key costs a struct op.
    LIMIT_ARGUMENTS = 256 * 1024,
    // What one request may take on the wire beyond a usual value: see limit_request_bytes.
    LIMIT_REQUEST_SLACK_BYTES = 64 * 1024 * 1024,
    // Commands between MULTI and EXEC. Their bytes are bounded as one request's are.
    LIMIT_QUEUED_COMMANDS = 100 * 1000,
    // One request before the password. Enough for AUTH or HELLO, and no more can be held.
    LIMIT_UNAUTHENTICATED_BYTES = 16 * 1024,
};

// Limits that the sessions apply, in every protocol.
enum {
    // Operations of one request. The extra is for a transaction's commands that name no key.
    LIMIT_REQUEST_OPS = LIMIT_ARGUMENTS + 64 * 1024,
    // A connection's operations that are with the router. Enough to keep a peer link busy.
    LIMIT_OPS_IN_FLIGHT = 1024,
    // How far a connection works ahead of its oldest request: in requests, and again in results.
    LIMIT_AHEAD_BYTES = 4 * 1024 * 1024,
    // What a worker's operations in flight may bring back before its connections work less far
    // ahead. More would only queue on the peer links, in front of other clients' small requests.
    LIMIT_WORKER_PROMISED_BYTES = 8 * 1024 * 1024,
    // Unread replies at which a connection's further requests wait.
    LIMIT_UNREAD_BYTES = 1024 * 1024,
    // Unread messages and invalidations at which a connection is dropped. The same as Redis's.
    LIMIT_PUSHED_BYTES = 32 * 1024 * 1024,
    // The time to finish a TLS handshake and give the password. It keeps those who have no password
    // from using up --max-connections.
    LIMIT_UNAUTHENTICATED_MS = 10 * 1000,
    // When --total-buffer is short, how long a client may hold memory that waits on it.
    LIMIT_SHORT_OF_MEMORY_MS = 1000,
    // Sending or reading this much starts that time again, since a large value takes longer.
    LIMIT_HEADWAY_BYTES = 4 * 1024 * 1024,
};

// The largest request on the wire, such as an MSET. A session refuses to wait for more. The slack
// holds a value of the default --max-value.
static inline size_t limit_request_bytes(const struct options *options) {
    return options->usual_value_bytes + LIMIT_REQUEST_SLACK_BYTES;
}
