// The "stats" command, in the names that memcached's monitoring tools know.
#pragma once

#include "server/protocol/memcached/dialect.h"

enum mc_stats_group {
    MC_STATS_UNKNOWN,
    MC_STATS_GENERAL,
    MC_STATS_SETTINGS,
    MC_STATS_ITEMS,
    MC_STATS_SLABS,
    MC_STATS_SIZES,
    MC_STATS_CONNS,
    MC_STATS_RESET, // lists nothing; this connection's counters start again from 0
};

// An empty name is MC_STATS_GENERAL.
enum mc_stats_group mc_stats_group(struct bytes name);

// Takes one figure. Both strings last only for the call.
typedef void mc_stat_writer(void *context, const char *name, const char *value);

void mc_stats_write(struct session *session, enum mc_stats_group group, mc_stat_writer *write,
                    void *context);
