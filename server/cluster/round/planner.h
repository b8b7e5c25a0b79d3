// Works out a round's plan. It is a pure function of the view and the reports, so every member gets
// the same with no further messages. Members of two releases must too: see "Compatibility" in
// docs/architecture.md.
#pragma once

#include "server/cluster/round/quorum.h"

// An entry of Report.holdings.
enum {
    HOLDING_OWNER_BIT = 1,
    HOLDING_TAINT_SHIFT = 1,
    HOLDING_TAINT_MASK = 3,
    HOLDING_SLOT_SHIFT = 3,
};

// Whether the arrays of a report are in order and within bounds.
bool planner_report_is_valid(const Ringcache__Peer__Report *report, unsigned slot_count);

// `reports` has a valid one for each member of `view`, with an `absent` for each. The caller fills
// in the plan's channels, and frees it.
struct plan *planner_decide(struct view *view, const Ringcache__Peer__Report *const *reports,
                            unsigned slot_count, struct quorum_terms quorum);
