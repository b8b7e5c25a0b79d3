// How long a node may serve. With --quorum, only while enough peers have promised not to go on
// without it. Otherwise for ever, except that it stops soon after meeting a node that may have been
// serving elsewhere, until a round has merged what they hold.
#pragma once

#include "server/cluster/round/round.h"

// Asks for leases when it is time, and publishes how long this node may serve.
void lease_tick(struct keeper *keeper);

void lease_take_ask(struct keeper *keeper, struct peer *peer, const Ringcache__Peer__Lease *ask);
void lease_take_grant(struct keeper *keeper, struct peer *peer,
                      const Ringcache__Peer__Lease *grant);

// When this node may report in a round, and so go on without the nodes that are not in its view.
int64_t lease_free_ms(const struct keeper *keeper);
