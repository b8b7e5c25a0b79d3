// Members may differ in --copies and --quorum, so that a rolling restart can change them. Only the
// first release cannot: it refuses such nodes, and a view that had both would never be agreed on.
#pragma once

#include "server/cluster/membership/message.h"

// Says why the sender of a message cannot be a member now, in words that suit the logs at both
// ends.
bool settings_object(const struct membership *m, const Ringcache__Gossip__Message *wire, char *text,
                     size_t size);

// Tells the operator of a new member's settings, if they are not this node's.
void settings_compare(struct membership *m, const struct member *member);
