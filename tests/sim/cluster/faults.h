// The things that are done to a simulated cluster.
#pragma once

#include "tests/sim/cluster/world.h"

// Starts a process on a free host. Returns NULL if there is none.
struct process *fault_start(struct world *world);

// Pauses a process, and resumes it by itself later.
void fault_pause(struct process *process, int64_t duration_ms);

// Gives the process's workers, but for worker 0, no turn for this long.
void fault_hold_workers(struct process *process, int64_t duration_ms);

// Cuts the network between hosts on different sides, and nowhere else. With `one_way`, a higher
// side still reaches a lower.
void fault_separate(struct world *world, const uint8_t *sides, bool one_way);

// Draws `sides`, and cuts the network between them in both directions or one.
// With `loner`, that process is one side, and all the others are the second.
void fault_partition(struct world *world, const struct process *loner, uint8_t *sides);

// Cuts the network between two processes alone.
void fault_cut_pair(struct world *world);

// Holds up the streams from one process to another. The other direction and the probes still flow.
void fault_stall(const struct process *from, const struct process *to);
void fault_end_stall(const struct process *from);

void fault_heal(struct world *world);

// Ends a process, and perhaps starts it again at once.
void fault_crash(struct process *process, bool silently);

// One random fault, which leaves the `spared` processes alone.
void fault_strike(struct world *world, struct process *const *spared, unsigned count);
