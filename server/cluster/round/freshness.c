// The pause check, and the rules of --quorum.
#include "server/cluster/round/freshness.h"

static bool has_past(const struct reports *reports, unsigned member) {
    return reports->of[member]->finished != 0;
}

// Whether `witness` agreed to a round without `member`, after the last that `member` finished.
static bool went_on_without(const struct reports *reports, unsigned witness, unsigned member) {
    return reports->of[witness]->absent[member] > reports->of[member]->finished;
}

// A stalled member is out of date if a round finished without it. Such a round needs the agreement
// of every member of its side that was awake, so any one of those knows. Members that were stalled
// themselves may have been left out too, and prove something only if the whole side is here.
static enum freshness judge_stall(const struct reports *reports, unsigned member) {
    bool was_left_out = false;
    bool has_awake_witness = false;
    for (unsigned other = 0; other < reports->count; other++) {
        if (other != member && reports_same_side(reports, member, other)) {
            was_left_out |= went_on_without(reports, other, member);
            has_awake_witness |= has_past(reports, other) && !reports->of[other]->stalled;
        }
    }
    if (was_left_out) {
        return FRESHNESS_OUTDATED; // rule 1
    }
    if (has_awake_witness) {
        return FRESHNESS_CURRENT; // rule 2
    }
    if (!reports->of[member]->lost_member) {
        return FRESHNESS_CURRENT; // rule 3
    }
    return FRESHNESS_UNKNOWN; // rule 4
}

static bool is_witness(const struct reports *reports, unsigned member, uint64_t cluster_epoch) {
    return has_past(reports, member) && reports->of[member]->cluster_epoch == cluster_epoch;
}

// Any round that left a member out had a quorum, and so had one of these witnesses in it.
static enum freshness judge_by_quorum(const struct reports *reports, unsigned member,
                                      uint64_t cluster_epoch) {
    if (!cluster_epoch || !is_witness(reports, member, cluster_epoch)) {
        return FRESHNESS_UNKNOWN;
    }
    for (unsigned other = 0; other < reports->count; other++) {
        if (is_witness(reports, other, cluster_epoch) && went_on_without(reports, other, member)) {
            return FRESHNESS_OUTDATED;
        }
    }
    return FRESHNESS_CURRENT;
}

// The round before this one, if all current members agree on which that was. 0 in a new cluster.
static uint64_t previous_round(const struct reports *reports, const enum freshness *freshness) {
    uint64_t previous = 0;
    for (unsigned member = 0; member < reports->count; member++) {
        const Ringcache__Peer__Report *report = reports->of[member];
        if (freshness[member] != FRESHNESS_CURRENT || !has_past(reports, member)) {
            continue;
        }
        if (report->agreed != report->finished || (previous && previous != report->finished)) {
            return LINEAGE_UNKNOWN_PAST;
        }
        previous = report->finished;
    }
    return previous;
}

void freshness_judge(const struct reports *reports, enum freshness *freshness, struct plan *plan) {
    uint64_t cluster_epoch = reports->quorum.trusted_epoch;
    for (unsigned member = 0; member < reports->count; member++) {
        if (reports->quorum.has_one_side) {
            freshness[member] = judge_by_quorum(reports, member, cluster_epoch);
        } else if (reports->of[member]->stalled && has_past(reports, member)) {
            freshness[member] = judge_stall(reports, member);
        } else {
            // It may have been on another side, but it was serving there, and a merge settles that.
            freshness[member] = FRESHNESS_CURRENT;
        }
    }
    plan->cluster_epoch = cluster_epoch ? cluster_epoch : plan->round_id;
    plan->previous_round = previous_round(reports, freshness);
}
