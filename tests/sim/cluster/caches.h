// Client-side caching: each process has a client that keeps what it has read until it is told
// otherwise. No entry may differ from its owner's item for longer than the promised bound.
#pragma once

#include "tests/sim/cluster/world.h"

void caches_start(struct world *world);

// Lets the client on this worker act. Call it in its turn.
void caches_turn(struct thread *thread);

// The process has ended.
void caches_abandon(struct process *process);
