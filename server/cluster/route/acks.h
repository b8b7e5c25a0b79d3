// Writes that have run on the owner and wait for their copies. Each router keeps its own.
#pragma once

#include "server/cluster/link/channel.h"
#include "server/command/op.h"

struct router;

// All zeros is empty.
struct acks {
    struct ack_queue *queues;
    size_t count;
    atomic_bool waiting; // worker 0 reads it, to wake this worker when acknowledgements come
};

// Holds `op` back until the peer has everything that is queued on `channel` now.
void acks_await(struct router *router, struct channel *channel, struct op *op);

// Completes the writes whose copies have answered, and those that are overdue.
void acks_collect(struct router *router);

void acks_free(struct router *router);
