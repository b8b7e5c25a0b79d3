// Operations in flight to their owners, on one channel.
#pragma once

#include "server/cluster/link/channel.h"
#include "server/cluster/op_route.h"

// How far back an Op.back may point.
enum {
    FORWARD_BACK_LIMIT = 1 << 16
};

// `before` is the operation in flight that this one must not overtake, or NULL.
// Returns false when memory has run out.
bool forward_send(struct channel *channel, struct op *op, const struct op *before);

static inline bool forward_can_follow(const struct channel *channel, const struct op *before) {
    return channel->flights.next_id - route_of(before)->id < FORWARD_BACK_LIMIT;
}

// Returns false if the result is malformed. One that comes after its deadline is dropped.
bool forward_take_result(struct channel *channel, struct bytes input);

enum recall {
    RECALL_OVERDUE,
    RECALL_QUESTIONS, // those too: the link is down, and only they do not wait for the next
    RECALL_ALL,
};

// Stops waiting for answers.
void forward_recall(struct channel *channel, enum recall which);
