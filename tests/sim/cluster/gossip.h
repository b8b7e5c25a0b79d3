// Membership's network: datagrams, which may be lost, repeated and reordered, and exchanges.
#pragma once

#include "tests/sim/cluster/world.h"

static inline uint16_t gossip_port_of(unsigned host) {
    return (uint16_t)(1000 + host);
}

static inline unsigned gossip_host_of(uint16_t port) {
    return port - 1000U;
}

// For struct membership_io, whose context is the process.
void gossip_send(void *context, const struct member *to, struct bytes datagram);
void gossip_exchange(void *context, const struct gossip_exchange *exchange, struct bytes request);

// Queues a cluster worker's suspicion for the control thread.
void gossip_suspect(struct process *process, uint64_t member_id, bool closed);

// Gives membership all that has arrived.
void gossip_deliver(struct process *process, int64_t now_ms);
