// With three copies or more, the one that is promoted may have shed keys that another still has.
//
// The new owner refreshes that copy. What the refresh does not bring, the owner lacks, so the copy
// keeps it and sends it back. It is not stale: the copy had every change up to the promotion that
// could have removed it (may_offer in promote.c), and has had every change since.
// Only for worker 0, with the slot's lock held.
#pragma once

#include "server/cluster/slots/change.h"
#include "server/cluster/slots/record.h"

// The copy's side, as the refresh ends. It stops early rather than fill the channel.
void offer_unseen(struct replicator *replicator, struct channel *channel, unsigned number);

// The owner's side.
void offer_take(struct replicator *replicator, const struct channel *channel,
                const struct peer_record *record);
