// Judges, from a round's reports, whose holdings can be trusted. The rules are those under "Pauses"
// and "Quorum" in docs/replication.md.
#pragma once

#include "server/cluster/round/quorum.h"

struct reports {
    const Ringcache__Peer__Report *const *of; // by member
    unsigned count;
    struct quorum_terms quorum;
};

// Whether, as `member` sees it, the two have been on the same side of any partition: `other` was in
// the last round that it finished, and in all that it has agreed to since.
static inline bool reports_same_side(const struct reports *reports, unsigned member,
                                     unsigned other) {
    return member == other || reports->of[member]->absent[other] < reports->of[member]->finished;
}

// Fills in `freshness`, by member, and the plan's cluster_epoch and previous_round.
void freshness_judge(const struct reports *reports, enum freshness *freshness, struct plan *plan);
