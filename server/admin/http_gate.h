// Accepts connections for evhttp, and bounds what it cannot: their number, age and input.
// A connection carries one request. At the limit the oldest gives way, so probes still get in.
// It belongs to the thread that runs its event base.
#pragma once

#include "server/admin/http.h"

#include <event2/http.h>

enum {
    HTTP_MAX_CONNECTIONS = 64,
    HTTP_MAX_REQUEST_BYTES = 16 * 1024,
    HTTP_LIFETIME_S = 10,
};

struct http_gate;

// Takes over config->listener, even when it fails and returns NULL. `config` outlives the gate.
// `closing` is called before any connection is freed, and its request must not be used afterwards.
struct http_gate *
http_gate_new(const struct http_config *config,
              void (*handle)(struct evhttp_request *request, void *context),
              void (*closing)(struct evhttp_connection *connection, void *context), void *context);
void http_gate_free(struct http_gate *gate);
