// The HTTP port: the dashboard, /metrics, /healthz, /readyz and /api/status.
// It lives on one worker's loop, and only that worker's thread may call.
#pragma once

#include "server/protocol/server_api.h"

#include <openssl/types.h>

struct event_base;
struct http;

struct http_config {
    struct event_base *base;
    int listener;                    // a listening, non-blocking socket, which http_new takes over
    const struct server_api *server; // that worker's; outlives the struct http
    void *context;
    // Has the worker pass `op` to cluster_submit in a turn soon, and never at once. `op->flow` is
    // set.
    void (*submit)(void *context, struct op *op);
    // The cluster's timeline, as control_events gives it. The caller frees the array.
    struct member_event *(*events)(void *context, size_t *count);
    // NULL without --http-tls. The server's side of a new connection, with no socket yet, which the
    // caller frees. It gives NULL when memory has run out.
    SSL *(*accept_tls)(void *context);
};

struct http *http_new(const struct http_config *config); // NULL when memory has run out

// Call after the loop has stopped for good and after node_free, and before the event base is freed.
// Accepts NULL.
void http_free(struct http *http);
