// A tainted holder's side of a merge: it sends the owner what it has. For the keeper.
#pragma once

#include "server/cluster/slots/stream.h"

struct donation {
    struct stream stream; // its channel is a reference
    unsigned number;
    uint64_t cursor;
};

// All zeros is none.
struct donations {
    struct donation *all;
    size_t count;
};

// Takes a DONATE order, with the slot's lock held.
void donations_add(struct donations *donations, struct channel *channel,
                   const Ringcache__Peer__SlotOrder *order);

void donations_send(struct donations *donations, int64_t *budget_bytes);
void donations_cancel(struct donations *donations);
