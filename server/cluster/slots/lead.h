// An owner's side of a slot: it moves the slot, step by step, to where the ring wants it.
// For the keeper, with the slot's lock held.
#pragma once

#include "server/cluster/round/plan.h"
#include "server/cluster/slots/slot.h"

// Closes a slot that an agreed round will merge. The other side may finish the round first, and
// send its clients here, who must not read what they have overwritten.
void lead_expect_donors(struct node *node, const struct plan *plan, unsigned number);

// Makes this node the owner, as a finished round has decided.
void lead_take_charge(struct cluster_worker *lane, const struct plan *plan, unsigned number);

// Takes a TAKE order. Returns false if it does not fit what is here.
bool lead_take_over(struct channel *channel, const struct plan *plan,
                    const Ringcache__Peer__SlotOrder *order);

// Both of those leave GATE_BUSY set if there is more to do. This does what can be done now, and
// clears the bit when nothing is left.
void lead_step(struct cluster_worker *lane, const struct plan *plan, unsigned number,
               int64_t *budget_bytes);

// Opens a slot that was closed for a handover, since a new round has begun.
void lead_suspend(struct node *node, unsigned number);
