// A copy's side of stock.h: it tells its owners what it has. Only for worker 0.
#pragma once

#include "server/cluster/link/channels.h"
#include "server/cluster/slots/stock.h"

struct census {
    int64_t last_ms;
    int64_t look_ms; // when to measure the room again
};

// Tells the owners of the slots whose count has changed, or for which there is room, when it is
// time.
void census_tick(struct census *census, struct replicator *replicator,
                 const struct channels *channels);

// The rest need the slot's lock.

// Takes an ASK_STOCK, a REFILL_BEGIN or a REFILL_END.
void census_take_from_owner(struct slots *slots, struct channel *channel,
                            const struct peer_record *record);

// A refill or a refresh begins, or ends with every item sent.
void census_begin_filling(struct slot *slot);
void census_end_filling(struct slots *slots, unsigned number);

// The slot has an owner that knows nothing of this copy's stock, and is not filling it.
void census_meet_owner(struct slots *slots, unsigned number);
