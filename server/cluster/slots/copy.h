// A copy's side of a slot: it does what the owner says.
#pragma once

#include "server/cluster/slots/change.h"

// Applies the Record in `input` and those that directly follow it in `reader`, taking each slot's
// lock. Returns false if one is malformed. Other workers than 0 may call only for apply_queues.h.
bool copy_take_records(struct replicator *replicator, struct channel *channel,
                       const struct clock_gap *clock_gap, struct bytes input,
                       struct wire_reader *reader);

// Whether a record of this kind needs nothing but its slot's lock.
static inline bool copy_suits_any_worker(uint64_t kind) {
    const uint64_t kinds = 1 << RECORD_PUT | 1 << RECORD_DELETE | 1 << RECORD_FLUSH |
                           1 << RECORD_PATCH | 1 << RECORD_COPIED | 1 << RECORD_RECEIPT |
                           1 << RECORD_HOLD | 1 << RECORD_WARM | 1 << RECORD_SAMPLE;
    return kind < 64 && kinds >> kind & 1;
}

// Carries out BEGIN, REFRESH, END, ADOPT or DROP, on worker 0, with the slot's lock held.
// Returns false if the order does not fit what is here, and a new round must sort the slot out.
bool copy_take_order(struct replicator *replicator, struct channel *channel,
                     const Ringcache__Peer__SlotOrder *order);
