// The round with which a cluster stops in order. Once every member is leaving, and each has sent
// its clients away and has nothing left to copy or merge, they have one more round. A node that
// agrees to it serves nothing and takes part in no round ever again, so what it holds then is
// final.
#pragma once

#include "server/cluster/round/round.h"

// Whether this node has reason to wait for such a round.
bool last_round_is_possible(const struct reconfigurer *self);

// For this node's report.
bool last_round_is_ready(const struct reconfigurer *self);

// Begins another round, if the node has become ready since it reported. Call it in each turn.
void last_round_ask(struct reconfigurer *self);

// Takes over a plan for which all members were ready.
void last_round_agree(struct reconfigurer *self, struct plan *plan);

// After that: whether the node may go.
bool last_round_is_over(const struct reconfigurer *self);

// Why a node that saves had no last round, for the log; or NULL if others stay, as usual.
const char *last_round_obstacle(const struct view *view, unsigned quorum);
