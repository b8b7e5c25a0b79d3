// This node's report for a round.
#pragma once

#include "server/cluster/round/round.h"

// Fills in keeper->report, and sends it to the members of the round.
void report_send(struct keeper *keeper);
void report_clear(Ringcache__Peer__Report *report);
