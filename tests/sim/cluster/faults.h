// The things that are done to a simulated cluster.
#pragma once

#include "tests/sim/cluster/world.h"

// Starts a process on a free host. Returns NULL if there is none.
struct process *fault_start(struct world *world);

// Pauses a process, and resumes it by itself later.
void fault_pause(struct process *process, int64_t duration_ms);

// Cuts the network between sides, in both directions or one, and fills in `sides`.
// With `loner`, that process is one side, and all the others are the second.
void fault_partition(struct world *world, const struct process *loner, uint8_t *sides);

// Cuts the network between two processes alone.
void fault_cut_pair(struct world *world);

void fault_heal(struct world *world);

// Ends a process, and perhaps starts it again at once.
void fault_crash(struct process *process, bool silently);

// One random fault, which leaves the `spared` processes alone.
void fault_strike(struct world *world, struct process *const *spared, unsigned count);
