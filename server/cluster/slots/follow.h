// A follower's side of a slot: it does what the owner says. For the keeper.
#pragma once

#include "server/cluster/slots/slot.h"

// Applies the Record in `input` and those that directly follow it in `reader`.
// Returns false if one is malformed.
bool follow_take_records(struct channel *channel, struct bytes input, struct wire_reader *reader);

// Carries out BEGIN, REFRESH, END, ADOPT or DROP, with the slot's lock held.
// Returns false if the order does not fit what is here, and a new round must sort the slot out.
bool follow_take_order(struct channel *channel, const Ringcache__Peer__SlotOrder *order);
