// Who gets a name: the rules for letting a peer into the view.
#pragma once

#include "server/cluster/membership/state.h"

// Lets in a peer that has answered what was sent at `stamp`, unless its name is taken.
void admit_answerer(struct membership *m, struct gossip_peer *peer, int64_t stamp);

// Whether a peer is another run of this node's own name.
bool admit_is_rival(const struct membership *m, const struct gossip_peer *peer);
