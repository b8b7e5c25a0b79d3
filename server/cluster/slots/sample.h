// Estimates the share of this node's hits that a copy could answer too, by asking about a few.
#pragma once

#include "server/cluster/slots/change.h"
#include "server/cluster/slots/record.h"

enum {
    SAMPLE_MEAN_GAP = 64 // hits
};

// These need the slot's lock. Any worker may call the first, for a key that it has just found.
void sample_hit(struct replicator *replicator, const struct store_key *key);
// Takes a SAMPLE or a SAMPLED.
void sample_take(struct replicator *replicator, struct channel *channel,
                 const struct peer_record *record);
