// Looks at the cluster as a whole.
#pragma once

#include "tests/sim/cluster/keys.h"
#include "tests/sim/cluster/world.h"

unsigned survey_running(const struct world *world);

// A process that is neither paused nor leaving, chosen at random, or NULL.
struct process *survey_pick(struct world *world);

// Like survey_pick, but neither `a` nor `b`, which may be NULL. There must be another.
struct process *survey_pick_other(struct world *world, const struct process *a,
                                  const struct process *b);

// Whether all processes have one view, with all of them in it.
bool survey_one_ring(const struct world *world);

// Whether there is one ring, and no slot left to move.
bool survey_is_settled(const struct world *world);

// Whether the process on `host`, or an earlier one there, is in the view of `process`.
bool survey_sees(const struct process *process, unsigned host);

// The first process that owns the slot, or NULL.
struct process *survey_owner(const struct world *world, unsigned slot);

// A copy of the slot other than `except`, chosen at random, or NULL.
struct process *survey_pick_copy(struct world *world, unsigned slot, const struct process *except);

// How many it has finished.
uint64_t survey_rounds(const struct process *process);

bool survey_holds(const struct process *process, unsigned slot);

// Whether some process is set aside for flapping, or has heard that it should be.
bool survey_any_flapping(const struct world *world);

// Whether every process is the owner or a copy of some slot.
bool survey_all_hold_slots(const struct world *world);

// Whether a donor has begun to give its items to the slot's owner, and has not ended.
bool survey_find_merge(const struct world *world, unsigned slot, struct process **owner,
                       struct process **donor);

// The slots that all processes have been sent, other than `except`, which may be NULL.
uint64_t survey_slots_received(const struct world *world, const struct process *except);

// Whether a slot stays with its owner because its pinned keys do not fit its heir.
bool survey_any_heir_full(const struct world *world);

// Whether `holder` has the receipt of a write that a client of `asker` has submitted.
bool survey_has_receipt(const struct process *holder, const struct process *asker,
                        const struct op *op);

// Whether any node's filter of tombstones covers the key.
bool survey_any_tombstone(const struct world *world, const struct key *key);
