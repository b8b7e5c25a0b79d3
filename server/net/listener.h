// The client ports. One loop accepts, and gives each connection to the worker that has the fewest.
// SO_REUSEPORT would spread them by chance, and would let a second node share a port unnoticed.
#pragma once

#include "server/net/worker.h"

struct listener;

// Binds --port and --memcached-port, to accept on the first worker's loop; call it before that
// starts. `workers` has options->threads of them, and outlives the listener. On failure it returns
// NULL, and appends the cause to `error`.
struct listener *listener_new(const struct options *options, struct worker *const *workers,
                              struct buf *error);

// Makes the kernel refuse new connections. Any thread may call.
void listener_shut(struct listener *listener);

// Call after the first worker's thread has ended, and before worker_free. Accepts NULL.
void listener_close(struct listener *listener);

// Call after every worker_free. Accepts NULL.
void listener_free(struct listener *listener);
