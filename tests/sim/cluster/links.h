// TCP between workers: bytes arrive in order and in pieces, stall while the way is blocked or
// loses them, and stop at any point when a connection is reset.
#pragma once

#include "tests/sim/cluster/world.h"

// For struct cluster_io, whose context is the thread.
void *links_dial(void *context, struct link *link, const struct member *to,
                 const struct member *via, unsigned number);
void links_send(void *context, void *handle, struct bytes bytes);
void links_close(void *context, void *handle);

// Gives a cluster worker all that has arrived.
void links_deliver(struct thread *thread);

// Closes what an ended process has left open, and the tunnels through it.
void links_abandon(struct process *process);

// Resets each open connection with the given chance.
void links_reset_some(struct world *world, unsigned percent);

void links_free(struct world *world);
