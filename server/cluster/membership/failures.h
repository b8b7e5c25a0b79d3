// Counts each name's failures in a row, and tells the node that has the name. Its peers do the
// counting, since a process that keeps crashing remembers nothing.
#pragma once

#include "gossip.pb-c.h"
#include "server/cluster/membership/state.h"

enum {
    FLAPPING_FAILURES = 3
};

// A member is being taken out of the view: it has failed or been set aside, or else it has left.
void failures_note(struct membership *m, const struct gossip_peer *peer, bool has_left);

// Whether it is a new run of a name that keeps failing, and will go aside once it is told so.
bool failures_await_aside(const struct membership *m, const struct member *member);

// Fills in the recipient's failures, if they are enough to matter.
void failures_tell(const struct membership *m, const struct member *to,
                   Ringcache__Gossip__Health *health);

// How long a node must stay well after that many failures in a row, or 0 if they are too few.
int64_t failures_probation_ms(unsigned count);
