// Tells the checker of each eviction, so that a full cache excuses only the misses that it causes.
#pragma once

#include "tests/sim/cluster/world.h"

// Call once the process has its node.
void evictions_watch(struct process *process);
