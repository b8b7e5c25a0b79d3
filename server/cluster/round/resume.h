// Decides whether a node's save is the cluster's last state, and if so carries on from it.
//
// The saves of one last round share a token, and a node destroys its save before it takes part in
// any round. So if every member of that round shows the token, none of them has served since. The
// node then takes that round for its own past, and its fellows for members of it, and goes on like
// any other member. Until then it sends no report, so no round can finish around it.
#pragma once

#include "server/cluster/round/round.h"

// Call in each turn, before round_advance. There may be no view yet.
void resume_tick(struct reconfigurer *self);

// Shows this node's token, if it has one, on a new session.
void resume_meet(const struct reconfigurer *self, struct round_peer *peer);

void resume_take_claim(struct round_peer *peer, const Ringcache__Peer__Claim *claim);

// Whether the node may take part in a round.
bool resume_is_settled(const struct reconfigurer *self);

// Call when the node agrees to a round. From then on, what it has loaded is like any other keys.
void resume_note_agreement(struct reconfigurer *self);
