// How long a node may serve. With --quorum, only while enough peers have promised not to go on
// without it. Otherwise for ever, except that it stops soon after it sees a member that was not in
// its last round, and may have been serving elsewhere, until a round has merged what they hold.
#pragma once

#include "server/cluster/round/round.h"

// Puts in force the quorum that the past calls for. Call it whenever that or the view has changed.
void lease_follow_quorum(struct reconfigurer *self);

// Asks for leases when it is time, and sets the permit's lease.
void lease_tick(struct reconfigurer *self);

void lease_take_ask(struct reconfigurer *self, struct round_peer *peer,
                    const Ringcache__Peer__Lease *ask);
void lease_take_grant(struct reconfigurer *self, struct round_peer *peer,
                      const Ringcache__Peer__Lease *grant);

// When this node may report in a round, and so go on without the nodes that are not in its view.
int64_t lease_promises_end_ms(const struct reconfigurer *self);
