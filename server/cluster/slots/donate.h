// A tainted holder's side of a merge: it sends the owner what it has. Only for worker 0.
#pragma once

#include "server/cluster/slots/round_history.h"
#include "server/cluster/slots/transfer.h"

// Those under way. Whoever makes it sets the first two, and zeroes the rest.
struct donations {
    struct replicator *replicator;
    const struct round_history *history;
    struct donation *all;
    size_t count;
};

// Takes a DONATE order, with the slot's lock held.
void donations_add(struct donations *donations, struct channel *channel,
                   const Ringcache__Peer__SlotOrder *order);

// Sends what fits *budget_bytes, and lowers that. It takes the slots' locks.
void donations_send(struct donations *donations, int64_t *budget_bytes);

void donations_cancel(struct donations *donations);
