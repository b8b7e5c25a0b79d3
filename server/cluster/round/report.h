// This node's report for a round.
#pragma once

#include "server/cluster/round/round.h"

// Fills in the round's `report`, and sends it to the members.
void report_send(struct reconfigurer *self);

// Frees the arrays, and leaves an empty report.
void report_clear(Ringcache__Peer__Report *report);
