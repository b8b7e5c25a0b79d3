// The steps that stories share.
#pragma once

#include "tests/sim/cluster/history.h"

enum {
    PACE_MS = 180, // of the clients, as a rule
    KILL_FAILOVER_MS = 400,
    SILENT_FAILOVER_MS = 3000,
    QUORUM_LEASE_MS = 1700, // what --quorum adds to a failover
    HEALING_MS = 5000,
};

// Runs a while. Mostly briefly, so that the next fault lands in a round or a handover.
void script_linger(struct world *world, int64_t most_ms);

// Runs until every request has been answered, with no new ones.
void script_await_answers(struct world *world);

// Runs until there is one ring and no slot left to move, which ends all windows. Then it compares
// the copies.
void script_settle(struct world *world);

// Excuses the errors and waits of a host's clients until the cluster has settled.
void script_excuse(struct world *world, unsigned host);

// Call before one node fails. If it may have the only copy of a slot, that slot may be lost.
void script_risk_one(struct world *world);

// Reads every key that is written down, through any process.
void script_read_all(struct world *world);

// Ends every process, and leaves the gravest breach as the world's violation: a wrong value, or
// else what cut the run short, or else an error or a long wait.
void script_conclude(struct world *world);

// Frees the world and its history.
void script_free(struct world *world);
