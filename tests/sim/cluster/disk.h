// Each host's --state-dir, and what a process's main thread does with it.
#pragma once

#include "tests/sim/cluster/world.h"

// Gives a new process the save that its host has, if any.
void disk_open_save(struct process *process);

// Reads or destroys that save, on a disk that is sometimes slow. Returns whether to call again
// soon.
bool disk_tend_save(struct process *process);

// After DEPARTURE_CLOSED.
void disk_write_save(struct process *process);
