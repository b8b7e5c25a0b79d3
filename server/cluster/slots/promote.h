// The ways in which a node comes to own a slot, or goes on owning it. Each leaves STATUS_BUSY set
// if handover_step has work to do. Only for worker 0, with the slot's lock held.
#pragma once

#include "server/cluster/slots/owner.h"

// Closes an owned slot that an agreed round will merge. The other side may finish the round first,
// and send its clients here, who must not read what they have overwritten.
void promote_close_for_merge(const struct owned_slot *owned);

// Makes this node the owner, as a finished round has decided.
void promote_by_round(const struct owned_slot *owned);

// Takes a TAKE order. Returns false if it does not fit what is here.
bool promote_by_handover(const struct owned_slot *owned, const struct channel *channel,
                         const Ringcache__Peer__SlotOrder *order);
