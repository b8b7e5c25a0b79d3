// The router's bookkeeping inside an operation. Only for this folder.
//
// A client's operation runs here at once if it can. Otherwise it joins its chain, and moves between
// these stages until it has run, has been answered, or fails at its deadline:
//
//              +--> SENT ----- bounced or recalled ---+
//   BEHIND ----+--> PARKED --- after a pause ---------+--> tried again
//              +--> STALLED -- the client has read ---+
//              +--> COORDINATED
#pragma once

#include "server/cluster/base/flow.h"
#include "server/command/op_table.h"

#include <assert.h>

enum op_stage {
    OP_STAGE_BEHIND,  // waits for the operation before it
    OP_STAGE_PARKED,  // waits for its slot to have an owner that serves
    OP_STAGE_STALLED, // waits for room for its reply
    OP_STAGE_SENT,    // waits for the owner's answer
    OP_STAGE_COORDINATED,
};

struct __attribute__((may_alias)) op_route {
    struct op *before, *after; // its flow's other unresolved operations on the same slot
    struct op *next_tail;      // in a bucket of struct chains
    struct op *next;           // in the list of the parked, the stalled or the spare
    struct channel *channel;   // where it was sent or, if `for_peer`, where it came from
    uint64_t id;               // on that channel
    int64_t started_ms;
    size_t room_bytes; // the most that it may return
    uint64_t sequence; // of a write: see writes.h
    uint32_t round;    // the number of the round by whose routes it was sent
    uint16_t acks_due; // it has run here, and waits for this many copies
    unsigned stage : 3;
    bool needs_coordinator : 1;
    bool waits_for_key : 1; // it is parked until the time in `result.number`
    bool chained : 1;       // it is in struct chains
    bool bounced : 1;
    bool recalled : 1; // no answer came, or none that settles it, so it may have run
    bool for_peer : 1;
    bool unconfirmed : 1; // a copy did not acknowledge it
    unsigned hints : 3;   // enum op_hint
};

static_assert(sizeof(struct op_route) <= sizeof(struct op_route_space), "enlarge op_route_space");

static inline struct op_route *route_of(const struct op *op) {
    return (struct op_route *)&op->route;
}
