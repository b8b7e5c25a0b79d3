// Sends a slot's items to a peer, a little at a time. Only for worker 0, with the slot's lock held.
#pragma once

#include "server/cluster/slots/change.h"
#include "server/cluster/slots/record.h"

// An item that has expired but is not yet reclaimed has left no tombstone, so it still counts as
// there when a slot is copied or merged. This is the time to give the store for that.
enum {
    BEFORE_ANY_EXPIRY = 0
};

struct transfer {
    struct replicator *replicator;
    struct channel *channel;
    enum record_kind kind;
    uint64_t fork;        // items up to this version go without their values
    unsigned skipped_dbs; // a mask
};

// Sends from *cursor on, while the channel has room and *budget_bytes lasts, and updates both.
// Returns true when the slot is done.
bool transfer_items(const struct transfer *transfer, unsigned number, uint64_t *cursor,
                    int64_t *budget_bytes);

// Sends all the slot's receipts at once. Without their outcomes, they say only "may have run".
void transfer_receipts(struct replicator *replicator, struct channel *channel, unsigned number,
                       bool with_outcomes);
