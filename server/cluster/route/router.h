// Takes clients' operations to the owners of their slots, in order, until the deadline.
// An operation makes one hop at most: a node that is not the owner sends it back.
#pragma once

#include "server/cluster/link/channel.h"

// Takes up the lane's new routes.
void router_follow_routes(struct cluster_worker *lane);

// Call when the lane's channels or view have changed.
void router_find_forwarders(struct cluster_worker *lane);

// Tries parked operations again, and fails those that are overdue.
void router_tick(struct cluster_worker *lane);

int64_t router_deadline_ms(const struct cluster_worker *lane, const struct op *op);

// What can become of a forwarded operation.
void router_answered(struct cluster_worker *lane, struct op *op);
void router_bounced(struct cluster_worker *lane, struct op *op, enum bounce bounce,
                    int64_t size_bytes);
// No answer will come. It is routed again, if that is safe and it is not overdue.
void router_recall(struct cluster_worker *lane, struct op *op, bool overdue);
