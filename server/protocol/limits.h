// Every limit on what a client may send or hold, with its reason. docs/security.md lists them.
// The size of a value, and the limits that an operator may change, are options.
#pragma once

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
    // What one request may take on the wire beyond --max-value: see limit_request_bytes.
    LIMIT_REQUEST_SLACK_BYTES = 64 * 1024 * 1024,
    // Commands between MULTI and EXEC. Their bytes are bounded as one request's are.
    LIMIT_QUEUED_COMMANDS = 100 * 1000,
    // One request before the password. Enough for AUTH or HELLO; a stranger can hold no more.
    LIMIT_UNAUTHENTICATED_BYTES = 16 * 1024,
};

// The largest request on the wire, such as an MSET. A session refuses to wait for more.
static inline size_t limit_request_bytes(size_t max_value_bytes) {
    return max_value_bytes + LIMIT_REQUEST_SLACK_BYTES;
}
