// A copy's side of a slot: it does what the owner says. Only for worker 0.
#pragma once

#include "server/cluster/slots/change.h"

// Applies the Record in `input` and those that directly follow it in `reader`, taking each slot's
// lock. Returns false if one is malformed.
bool copy_take_records(struct replicator *replicator, struct channel *channel, struct bytes input,
                       struct wire_reader *reader);

// Carries out BEGIN, REFRESH, END, ADOPT or DROP, with the slot's lock held.
// Returns false if the order does not fit what is here, and a new round must sort the slot out.
bool copy_take_order(struct replicator *replicator, struct channel *channel,
                     const Ringcache__Peer__SlotOrder *order);
