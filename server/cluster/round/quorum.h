// Which quorum a round needs, and which is in force after it. Members' --quorum may differ, as in a
// rolling restart that changes it, so the one in force is the cluster's, and changes only in
// rounds. The rules are those under "Quorum" in docs/replication.md.
#pragma once

#include "server/cluster/slots/plan.h"

// Like the plan, a pure function of the view and the reports. A quorum of 0 is none.
struct quorum_terms {
    unsigned needed; // members, for this round
    unsigned next;   // in force once it has finished
    // No member can have served on another side, so each is judged by witnesses and none is merged.
    bool has_one_side;
    uint64_t trusted_epoch; // with one side: the cluster epoch that a quorum remembers, or 0
};

// `own` is this node's --quorum, which every member shares if one cannot report its own.
struct quorum_terms quorum_decide(const struct view *view,
                                  const Ringcache__Peer__Report *const *reports, unsigned own);

// What a node goes by until it has agreed to a round.
unsigned quorum_highest_wanted(const struct view *view);
