// The client ports. One loop accepts, and gives each connection to the worker that has the fewest.
// SO_REUSEPORT would spread them by chance, and would let a second node share a port unnoticed.
#pragma once

#include "server/net/clients/connection.h"

struct listener;

// What these point to must outlive the listener.
struct listener_config {
    const struct options *options;
    // Connections are numbered from a random place that this gives, so that a number names one in
    // the whole cluster. It stays below 2^53, which any client can hold.
    uint64_t node_id;
    struct event_base *base; // the loop that accepts
    // Takes over the socket, for the worker at `index`, which is below options->threads. It is
    // called from that loop, and `arrival` lasts only for the call.
    void (*adopt)(void *context, unsigned index, const struct arrival *arrival);
    void *context;
};

// The most clients that a listener admits: --max-connections, or fewer if the limit on open files
// leaves no room for so many.
unsigned listener_connection_limit(const struct options *options);

// Binds the clients' ports. Call it before the loop's thread starts. On failure it returns
// NULL, and appends the cause to `error`.
struct listener *listener_new(const struct listener_config *config, struct buf *error);

// Makes the kernel refuse new connections. Any thread may call.
void listener_shut(struct listener *listener);

// Call after the loop's thread has ended, and before the loop is freed. Accepts NULL.
void listener_close(struct listener *listener);

// Call after every connection is freed, since each points to a count in here. Accepts NULL.
void listener_free(struct listener *listener);
