// Both directions of forwarding on one channel, whose `attachment` it is: the operations that this
// node has sent and that are not yet answered, and those of the peer that it turned away.
// Only for the router's thread. It borrows the operations that are in flight.
#pragma once

#include "server/cluster/route/router.h"

// How far back an Op.back may point.
enum {
    FORWARD_BACK_LIMIT = 1 << 16
};

struct forwarder {
    struct router *router;
    struct channel *channel;
    // A ring indexed by id, with NULL for those that have been answered.
    struct op **in_flight;
    size_t capacity;
    uint64_t oldest_id, next_id;
    uint64_t *bounced_ids; // a ring of bits, or NULL: see forwarded.c
};

// Attaches a new one to a live channel.
struct forwarder *forwarder_new(struct router *router, struct channel *channel);
// Detaches it, and forgets what is in flight.
void forwarder_free(struct forwarder *forwarder);

static inline struct forwarder *forwarder_of(const struct channel *channel) {
    return channel->attachment;
}

// `before` is the operation in flight that this one must not overtake, or NULL.
// Returns false when memory has run out.
bool forwarder_send(struct forwarder *forwarder, struct op *op, const struct op *before);

static inline bool forwarder_can_follow(const struct forwarder *forwarder,
                                        const struct op *before) {
    return forwarder->next_id - route_of(before)->id < FORWARD_BACK_LIMIT;
}

// Returns false if the result is malformed. One that comes after its deadline is dropped.
bool forwarder_take_result(struct forwarder *forwarder, struct bytes input);

enum recall {
    RECALL_OVERDUE,
    RECALL_QUESTIONS, // those, and every OP_ASK, which does not wait for a new link
    RECALL_ALL,
};

// Stops waiting for answers.
void forwarder_recall(struct forwarder *forwarder, enum recall which);
