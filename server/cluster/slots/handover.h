// Moves an owned slot, step by step, to where the ring wants it. At each step the wanted number of
// nodes have every acknowledged write, so either end may die. Only for worker 0, with the slot's
// lock held.
#pragma once

#include "server/cluster/slots/owner.h"

// Does what can be done now, within *budget_bytes, which it lowers. It clears STATUS_BUSY when
// nothing is left. It does nothing to a slot that this node no longer owns.
void handover_step(const struct owned_slot *owned, int64_t *budget_bytes);

// Opens a slot that was closed for a handover, since a new round has begun.
void handover_suspend(struct slots *slots, unsigned number);
