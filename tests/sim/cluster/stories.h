// The kinds of run. Each does things to a settled cluster, and says which promises must hold.
#pragma once

#include "tests/sim/cluster/script.h"

typedef void story_teller(struct world *world);

struct story {
    const char *name;
    story_teller *tell;
    unsigned copies, nodes; // at least
    bool quorum;
    bool saves;    // always, and not only now and then
    bool calm;     // a quick network that loses nothing
    bool full;     // the cache usually is, and not only now and then
    bool has_bulk; // always, and not only now and then
};

const struct story *story_for(uint64_t seed);
bool story_exists(const char *name);

// In story_crashes.c.
story_teller tell_failover, tell_lost_answers, tell_pending_flush, tell_movement, tell_churn,
    tell_within_bounds, tell_havoc, tell_quorum_havoc;
// In story_lag.c.
story_teller tell_lagging_copy, tell_late_writes, tell_crossed_offers;
// In story_partitions.c.
story_teller tell_partitions, tell_partition_havoc, tell_aftermath, tell_broken_merge,
    tell_staged_healing, tell_transfers_at_healing;
// In story_restarts.c.
story_teller tell_warm_restart, tell_spoiled_restart;
// In story_settings.c.
story_teller tell_new_settings, tell_growth;
// In story_sickness.c.
story_teller tell_sick_member, tell_sick_newcomer, tell_new_rack, tell_load;
