// Publish and subscribe: each process has a publisher and a subscriber, and what they see is
// checked.
#pragma once

#include "tests/sim/cluster/world.h"

void messages_start(struct world *world);
void messages_free(struct world *world);

// Lets those on this worker act. Call it in its turn.
void messages_turn(struct thread *thread);

// The process has ended.
void messages_abandon(struct process *process);

// Once the cluster has settled, a subscriber that is still connected has missed nothing.
void messages_check(struct world *world);
