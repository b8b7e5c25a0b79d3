// The table of stories.
#include "tests/sim/cluster/stories.h"

#include "common/util.h"

static const struct story STORIES[] = {
    {"failover", tell_failover, 1, 2, .calm = true},
    {"lost answers", tell_lost_answers, 2, 4, .calm = true},
    {"movement", tell_movement, 1, .nodes = 1},
    {"churn", tell_churn, 1, .nodes = 1},
    {"within bounds", tell_within_bounds, 2, .nodes = 2},
    {"havoc", tell_havoc, 1, .nodes = 1},
    {"partitions", tell_partitions, 1, .nodes = 2},
    {"partition havoc", tell_partition_havoc, 1, .nodes = 1},
    {"aftermath", tell_aftermath, 2, 3, .calm = true, .full = true},
    {"broken merge", tell_broken_merge, 1, 3, .has_bulk = true},
    {"quorum within bounds", tell_within_bounds, 2, 3, .quorum = true},
    {"quorum partitions", tell_partitions, 1, 3, .quorum = true},
    {"quorum havoc", tell_quorum_havoc, 1, 3, .quorum = true},
    {"sick member", tell_sick_member, 1, 3, .calm = true},
    {"sick member", tell_sick_member, 2, 3, .calm = true},
    {"sick newcomer", tell_sick_newcomer, 1, 2, .calm = true},
    {"sick member", tell_sick_member, 2, 4, .calm = true},
    {"quorum sick member", tell_sick_member, 1, 3, .quorum = true, .calm = true},
    {"quorum sick newcomer", tell_sick_newcomer, 1, 3, .quorum = true, .calm = true},
    {"new rack", tell_new_rack, 1, 3, .calm = true},
    {"load", tell_load, 1, 2, .calm = true},
    {"lagging copy", tell_lagging_copy, 2, 4, .calm = true},
    {"late writes", tell_late_writes, 2, 3, .calm = true},
    {"pending flush", tell_pending_flush, 1, 4, .calm = true},
    {"movement", tell_movement, 3, 3, .calm = true},
    {"staged healing", tell_staged_healing, 1, 3, .calm = true},
    {"transfers at healing", tell_transfers_at_healing, 2, 3, .calm = true},
    {"crossed offers", tell_crossed_offers, 3, 4, .calm = true, .full = true},
    {"warm restart", tell_warm_restart, 1, 1, .saves = true},
    {"quorum warm restart", tell_warm_restart, 1, 3, .quorum = true, .saves = true},
    {"spoiled restart", tell_spoiled_restart, 1, 2, .saves = true},
    {"quorum spoiled restart", tell_spoiled_restart, 1, 3, .quorum = true, .saves = true},
    {"new settings", tell_new_settings, 1, .nodes = 3},
    {"quorum new settings", tell_new_settings, 1, 3, .quorum = true},
    {"quorum growth", tell_growth, 1, 3, .quorum = true},
};

const struct story *story_for(uint64_t seed) {
    return &STORIES[seed % COUNT_OF(STORIES)];
}

bool story_exists(const char *name) {
    for (size_t i = 0; i < COUNT_OF(STORIES); i++) {
        if (!strcmp(STORIES[i].name, name)) {
            return true;
        }
    }
    return false;
}
