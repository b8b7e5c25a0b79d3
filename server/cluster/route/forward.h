// Operations in flight to their owners, on one channel.
#pragma once

#include "server/cluster/link/channel.h"

// How far back an Op.back may point.
enum {
    FORWARD_BACK_LIMIT = 1 << 16
};

// `before` is the operation in flight that this one must not overtake, or NULL.
// Returns false when memory has run out.
bool forward_send(struct channel *channel, struct op *op, const struct op *before);

static inline bool forward_can_follow(const struct channel *channel, const struct op *before) {
    return channel->flights.next_id - before->route.id < FORWARD_BACK_LIMIT;
}

// Returns false if the result is malformed. One that comes after its deadline is dropped.
bool forward_take_result(struct channel *channel, struct bytes input);

// Fails the operations that are overdue.
void forward_expire(struct channel *channel);

// The link is down. Questions fail at once, and the rest wait for the next link.
void forward_drop_questions(struct channel *channel);

// No answers will come. Reads are routed again, and the outcome of writes is unknown.
void forward_recall(struct channel *channel);
