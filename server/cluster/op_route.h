// The router's bookkeeping inside an operation. Nothing outside cluster/ reads or sets it.
#pragma once

#include "server/command/op.h"

#include <assert.h>

enum op_stage {
    OP_STAGE_BEHIND, // waits for the operation before it
    OP_STAGE_PARKED, // waits for its slot to have an owner that serves
    OP_STAGE_HELD,   // waits for room for its reply
    OP_STAGE_SENT,   // waits for the owner's answer
};

struct __attribute__((may_alias)) op_route {
    struct op *before, *after; // its flow's other unresolved operations on the same slot
    struct op *next_tail;      // in a bucket of struct order
    struct op *next;           // in the list of the parked, the held or the spare
    struct channel *channel;   // where it was sent or, if `for_peer`, where it came from
    uint64_t id;               // on that channel
    int64_t started_ms;
    size_t room_bytes;
    uint16_t acks_due;
    uint8_t stage;
    bool queued; // it is in struct order
    bool bounced;
    bool recalled; // it was in flight when its answer became hopeless, so it may have run
    bool for_peer;
    bool unconfirmed; // a copy did not acknowledge it
};

static_assert(sizeof(struct op_route) <= sizeof(struct op_route_space), "enlarge op_route_space");

static inline struct op_route *route_of(const struct op *op) {
    return (struct op_route *)&op->route;
}
