// The owner's side of a merge: it takes in what a holder did while they were apart, and keeps no
// item that the other side may have replaced. For the keeper, with the slot's lock held.
#pragma once

#include "server/cluster/slots/slot.h"

struct merge;

// Takes DONATION_BEGIN and DONATION_END. Those that were not asked for are ignored.
void merge_take_order(struct channel *channel, const Ringcache__Peer__SlotOrder *order);
void merge_take_item(struct channel *channel, const struct peer_record *record);

void merge_free(struct merge *merge); // accepts NULL
