// Looks at the cluster as a whole.
#pragma once

#include "tests/sim/cluster/world.h"

unsigned survey_running(const struct world *world);

// A process that is neither paused nor leaving, chosen at random, or NULL.
struct process *survey_pick(struct world *world);

// Whether all processes have one view, with all of them in it.
bool survey_one_ring(const struct world *world);

// Runs until there is one ring and no slot left to move. Reports a violation if that takes too
// long.
void survey_settle(struct world *world);

// The slots that all processes have been sent, other than `except`, which may be NULL.
uint64_t survey_slots_received(const struct world *world, const struct process *except);

// Checks, in a settled and idle cluster, that every copy has exactly its owner's items.
void survey_check_copies(struct world *world);
