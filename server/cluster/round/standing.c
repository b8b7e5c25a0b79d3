// The pause check, and the rules of --quorum.
#include "server/cluster/round/standing.h"

#include "common/util.h"

static bool went_on_without(const struct reports *reports, unsigned witness, unsigned member) {
    return reports->of[witness]->absent[member] > reports->of[member]->finished;
}

// No round can have finished without a stalled member unless all its kin that were awake agreed.
// So one of them clears it; and if none is left, only the presence of all its kin does.
static enum standing judge_stall(const struct reports *reports, unsigned member) {
    bool cleared = !reports->of[member]->bereaved;
    for (unsigned other = 0; other < reports->count; other++) {
        if (other == member || !reports_kin(reports, member, other)) {
            continue;
        }
        if (went_on_without(reports, other, member)) {
            return STANDING_OUTDATED;
        }
        cleared |= reports->of[other]->finished && !reports->of[other]->stalled;
    }
    return cleared ? STANDING_CURRENT : STANDING_LOST;
}

static bool is_witness(const struct reports *reports, unsigned member, uint64_t founding) {
    return reports->of[member]->finished && reports->of[member]->founding == founding;
}

// A restarted node counts towards a quorum but remembers nothing. The past is known only if those
// who do remember are a quorum by themselves: then no other can have formed without one of them.
// Returns their founding, or 0.
static uint64_t trusted_founding(const struct reports *reports) {
    for (unsigned member = 0; member < reports->count; member++) {
        unsigned witnesses = 0;
        for (unsigned other = 0; other < reports->count; other++) {
            witnesses += is_witness(reports, other, reports->of[member]->founding);
        }
        if (witnesses >= reports->quorum) {
            return reports->of[member]->founding;
        }
    }
    return 0;
}

static enum standing judge_by_quorum(const struct reports *reports, unsigned member,
                                     uint64_t founding) {
    if (!founding || !is_witness(reports, member, founding)) {
        return STANDING_LOST;
    }
    for (unsigned other = 0; other < reports->count; other++) {
        if (is_witness(reports, other, founding) && went_on_without(reports, other, member)) {
            return STANDING_OUTDATED;
        }
    }
    return STANDING_CURRENT;
}

// The round before this one, if all current members agree on which that was.
static uint64_t previous_round(const struct reports *reports, const enum standing *standings) {
    uint64_t previous = 0;
    for (unsigned member = 0; member < reports->count; member++) {
        const Ringcache__Peer__Report *report = reports->of[member];
        if (standings[member] != STANDING_CURRENT || !report->finished) {
            continue;
        }
        if (report->agreed != report->finished || (previous && previous != report->finished)) {
            return LINEAGE_UNKNOWN_PAST;
        }
        previous = report->finished;
    }
    return previous;
}

void standing_judge(const struct reports *reports, enum standing *standings, struct plan *plan) {
    uint64_t founding = reports->quorum ? trusted_founding(reports) : 0;
    for (unsigned member = 0; member < reports->count; member++) {
        const Ringcache__Peer__Report *report = reports->of[member];
        if (reports->quorum) {
            standings[member] = judge_by_quorum(reports, member, founding);
        } else {
            standings[member] = report->stalled && report->finished ? judge_stall(reports, member)
                                                                    : STANDING_CURRENT;
        }
    }
    plan->founding = founding ? founding : plan->stamp;
    plan->born_after = previous_round(reports, standings);
}
