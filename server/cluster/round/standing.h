// Judges, from a round's reports, whose past can be trusted.
#pragma once

#include "server/cluster/round/plan.h"

struct reports {
    const Ringcache__Peer__Report *const *of; // by member
    unsigned count;
    unsigned quorum;
};

// Whether `other` was in the last round that `member` finished, and in all that it agreed to since.
static inline bool reports_kin(const struct reports *reports, unsigned member, unsigned other) {
    return member == other || reports->of[member]->absent[other] < reports->of[member]->finished;
}

// Fills in `standings`, by member, and the plan's founding and born_after.
void standing_judge(const struct reports *reports, enum standing *standings, struct plan *plan);
