// The owner's side of a merge: it takes in what a donor did while they were apart, and keeps no
// item that the donor's side may have replaced. Only for worker 0, with the slot's lock held.
#pragma once

#include "server/cluster/slots/owner.h"
#include "server/cluster/slots/record.h"
#include "server/cluster/slots/round_history.h"

struct merge;

// Takes the donors through their stages, one donor at a time, within *budget_bytes, which it
// lowers.
void merge_step(const struct owned_slot *owned, int64_t *budget_bytes);

// Takes DONATION_BEGIN and DONATION_END. These two ignore what was not asked for.
void merge_take_order(struct replicator *replicator, const struct round_history *history,
                      const struct channel *channel, const Ringcache__Peer__SlotOrder *order);
void merge_take_item(struct replicator *replicator, const struct channel *channel,
                     const struct peer_record *record);

// Whether the peer is donating that slot now.
bool merge_takes_from(const struct slots *slots, const struct channel *channel, unsigned number);

void merge_free(struct merge *merge); // accepts NULL
