// Finds out whether this node is the one that is stuck or slow. The rules are those under "Sick
// nodes" in docs/membership.md.
//
// A node that answers probes can be told what its peers see, so it judges itself. Everyone then
// learns of one decision, where verdicts of their own could leave their views different for ever.
// A stuck channel looks the same from both ends, so each end compares its other channels.
#pragma once

#include "gossip.pb-c.h"
#include "server/cluster/membership/state.h"

// Takes what this node's workers have seen.
void diagnosis_take_vitals(struct membership *m, const struct vitals *vitals);

// This node's control thread has not run for `gap_ms`.
void diagnosis_note_gap(struct membership *m, int64_t gap_ms);

// Takes what a message from a member says of its health and of this node's.
void diagnosis_hear(struct membership *m, struct gossip_peer *peer,
                    const Ringcache__Gossip__Health *health);

// Fills in this node's part of the same, for a message to `to`, which may be NULL.
void diagnosis_tell(const struct membership *m, const struct gossip_peer *to,
                    Ringcache__Gossip__Health *health);

// Whether a channel between this node and `peer` has been waiting long, at either end.
bool diagnosis_is_blocked(const struct membership *m, const struct gossip_peer *peer);

// Call once a period. Returns what is wrong with this node, or ASIDE_NONE.
enum aside_reason diagnosis_judge(struct membership *m);
