// Chooses each slot's owner, and what becomes of its other holders. The rules are those under
// "Rounds" in docs/replication.md.
#include "server/cluster/round/planner.h"

#include "common/util.h"
#include "server/cluster/round/freshness.h"

struct planner {
    struct plan *plan;
    struct reports reports;
    enum freshness *freshness; // by member
    bool *covers_all; // by member: it is on the side of every member for which lost_member holds
};

bool planner_report_is_valid(const Ringcache__Peer__Report *report, unsigned slot_count) {
    size_t count = report->n_holdings;
    if (!report->round || report->round->number >= UINT32_MAX || report->n_origins != count ||
        report->n_terms != count || report->n_versions != count ||
        (report->revision >= REVISION_SPARES && report->n_keys != count)) {
        return false;
    }
    for (size_t i = 0, least = 0; i < count; i++) {
        size_t slot = report->holdings[i] >> HOLDING_SLOT_SHIFT;
        if (slot < least || slot >= slot_count) {
            return false;
        }
        least = slot + 1;
    }
    return true;
}

static struct holding read_holding(const struct planner *planner, unsigned member, size_t index) {
    const Ringcache__Peer__Report *report = planner->reports.of[member];
    enum freshness freshness = planner->freshness[member];
    uint32_t bits = report->holdings[index];
    enum slot_taint taint =
        MIN_OF(bits >> HOLDING_TAINT_SHIFT & HOLDING_TAINT_MASK, TAINT_OUTDATED);
    uint64_t keys = planner->plan->revision >= REVISION_SPARES ? report->keys[index] : 0;
    return (struct holding){
        .origin = report->origins[index],
        .term = report->terms[index],
        .version = report->versions[index],
        .keys = keys >> 1,
        .lacks = keys & 1,
        .rounds = (uint32_t)round_number(report->finished),
        .member = (uint16_t)member,
        .was_owner = bits & HOLDING_OWNER_BIT,
        .taint = freshness == FRESHNESS_CURRENT ? taint : TAINT_OUTDATED,
        .action = freshness == FRESHNESS_UNKNOWN ? HOLDING_DROP : HOLDING_KEEP,
    };
}

// A counting sort by slot.
static void gather_holdings(const struct planner *planner, unsigned slot_count) {
    struct plan *plan = planner->plan;
    const struct reports *reports = &planner->reports;
    // Counting two places ahead leaves each slot's start in its own place after the filling.
    uint32_t *starts = plan->starts = must_calloc(slot_count + 2, sizeof(uint32_t));
    for (unsigned member = 0; member < reports->count; member++) {
        for (size_t i = 0; i < reports->of[member]->n_holdings; i++) {
            starts[(reports->of[member]->holdings[i] >> HOLDING_SLOT_SHIFT) + 2]++;
        }
    }
    for (unsigned slot = 2; slot < slot_count + 2; slot++) {
        starts[slot] += starts[slot - 1];
    }
    plan->holdings = must_calloc(starts[slot_count + 1], sizeof(struct holding));
    for (unsigned member = 0; member < reports->count; member++) {
        for (size_t i = 0; i < reports->of[member]->n_holdings; i++) {
            unsigned slot = reports->of[member]->holdings[i] >> HOLDING_SLOT_SHIFT;
            plan->holdings[starts[slot + 1]++] = read_holding(planner, member, i);
        }
    }
}

// Its side has lost a member, and so perhaps that side's only holders of a slot. With --quorum
// there is only one side.
static bool lost_member(const struct planner *planner, unsigned member) {
    const Ringcache__Peer__Report *report = planner->reports.of[member];
    return !planner->reports.quorum.has_one_side &&
           planner->freshness[member] == FRESHNESS_CURRENT && report->finished &&
           report->lost_member;
}

static bool side_has_holder(const struct planner *planner, unsigned slot, unsigned member) {
    PLAN_EACH_HOLDING(holding, planner->plan, slot) {
        if (!holding->taint && reports_same_side(&planner->reports, member, holding->member)) {
            return true;
        }
    }
    return false;
}

// If a side has lost all its holders, its writes are gone, and what the other sides hold may be
// older. The first loop only saves time.
static bool every_side_has_holder(const struct planner *planner, unsigned slot) {
    PLAN_EACH_HOLDING(holding, planner->plan, slot) {
        if (!holding->taint && planner->covers_all[holding->member]) {
            return true;
        }
    }
    for (unsigned member = 0; member < planner->reports.count; member++) {
        if (lost_member(planner, member) && !side_has_holder(planner, slot, member)) {
            return false;
        }
    }
    return true;
}

// The place of a member among the slot's holders on the ring, or the number of those.
static unsigned ring_rank(const struct ring *ring, unsigned slot, unsigned member) {
    unsigned rank = 0;
    while (rank < ring_holder_count(ring) && ring_holders(ring, slot)[rank] != member) {
        rank++;
    }
    return rank;
}

// Which of two histories that never met began first. A cluster's first origin comes from a clock,
// and a skewed one must not favour a node that has just started, so rounds count first.
static bool has_older_origin(const struct holding *a, const struct holding *b) {
    bool both_from_clocks = !((a->origin | b->origin) & LINEAGE_RECREATED);
    if (both_from_clocks && a->rounds != b->rounds) {
        return a->rounds > b->rounds;
    }
    return a->origin < b->origin;
}

// Whether `a` makes a better owner than `b`: the first rule that tells them apart decides. Safety
// needs rule 1, and rule 5 before 6 to 8, since that also picks the donor with the newest writes.
// The others keep the most data and move the least.
static bool outranks(const struct plan *plan, unsigned slot, const struct holding *a,
                     const struct holding *b) {
    // Rule 1: an owner, since it goes on taking writes while the round runs.
    if (a->was_owner != b->was_owner) {
        return a->was_owner;
    }
    // Rule 2: one that was ever written to.
    bool a_was_written = a->version != 0;
    bool b_was_written = b->version != 0;
    if (a_was_written != b_was_written) {
        return a_was_written;
    }
    // Rule 3: the older history.
    if (a->origin != b->origin) {
        return has_older_origin(a, b);
    }
    // Rule 4: of two sides' owners, the one with more keys. The other may have been a copy that had
    // shed most of them, and a merge takes no key from before the fork.
    if (a->was_owner && a->term != b->term && a->keys != b->keys) {
        return a->keys > b->keys;
    }
    // Rule 5: the one that got further.
    if (a->version != b->version) {
        return a->version > b->version;
    }
    // Rule 6: a copy that has shed nothing.
    if (a->lacks != b->lacks) {
        return b->lacks;
    }
    // Rule 7: the one that the ring prefers.
    unsigned rank_a = ring_rank(plan->view->ring, slot, a->member);
    unsigned rank_b = ring_rank(plan->view->ring, slot, b->member);
    if (rank_a != rank_b) {
        return rank_a < rank_b;
    }
    // Rule 8: the first by name.
    return a->member < b->member;
}

// Returns NULL if the slot must start empty.
static struct holding *choose_owner(const struct planner *planner, unsigned slot) {
    if (!every_side_has_holder(planner, slot)) {
        return NULL;
    }
    struct holding *best = NULL;
    PLAN_EACH_HOLDING(holding, planner->plan, slot) {
        if (!holding->taint && (!best || outranks(planner->plan, slot, holding, best))) {
            best = holding;
        }
    }
    return best;
}

static bool on_same_side(const struct reports *reports, unsigned a, unsigned b) {
    return reports->quorum.has_one_side ||
           (reports_same_side(reports, a, b) && reports_same_side(reports, b, a));
}

static bool has_company(const struct reports *reports, unsigned owner, unsigned member) {
    for (unsigned other = 0; other < reports->count && !on_same_side(reports, owner, member);
         other++) {
        if (other != member && on_same_side(reports, member, other) &&
            !on_same_side(reports, owner, other)) {
            return true;
        }
    }
    return false;
}

// Whether a holder may have writes that the owner lacks, or lack some that the owner acknowledged.
static bool has_diverged(const struct reports *reports, const struct holding *owner,
                         const struct holding *holding) {
    bool same_side = on_same_side(reports, owner->member, holding->member);
    return holding->taint == TAINT_DIVERGED || holding->was_owner || !same_side;
}

// `owner` is NULL if the slot starts empty.
static void judge_holding(const struct planner *planner, const struct holding *owner,
                          struct holding *holding) {
    if (holding->taint == TAINT_OUTDATED) {
        // It can only give back what an owner that started empty never had.
        bool same_origin = owner && owner->origin == holding->origin;
        holding->action = same_origin ? HOLDING_DROP : HOLDING_DONATE;
    } else if (!owner) {
        holding->action = HOLDING_DROP;
    } else if (has_diverged(&planner->reports, owner, holding)) {
        holding->taint = TAINT_DIVERGED;
        holding->has_company = has_company(&planner->reports, owner->member, holding->member);
        holding->action = HOLDING_DONATE;
    }
}

// Of donors in one term, the one that got furthest has all that the others have.
static void retire_lesser_donors(const struct plan *plan, unsigned slot) {
    PLAN_EACH_HOLDING(holding, plan, slot) {
        PLAN_EACH_HOLDING(other, plan, slot) {
            if (holding->action == HOLDING_DONATE && other->action == HOLDING_DONATE &&
                other->term == holding->term && other->taint == holding->taint &&
                outranks(plan, slot, other, holding)) {
                holding->action = HOLDING_RETIRE;
            }
        }
    }
}

static void decide_slot(const struct planner *planner, unsigned slot) {
    struct plan *plan = planner->plan;
    const struct ring *ring = plan->view->ring;
    const struct holding *owner = choose_owner(planner, slot);
    uint16_t first_target = ring_holder_count(ring) ? ring_holders(ring, slot)[0] : 0;
    plan->owners[slot] = owner ? owner->member : first_target;
    PLAN_EACH_HOLDING(holding, plan, slot) {
        if (holding == owner) {
            holding->action = HOLDING_OWN;
        } else if (holding->member == plan->owners[slot]) {
            holding->action = HOLDING_DROP; // it starts empty, and has room for only one history
        } else if (holding->action != HOLDING_DROP) {
            judge_holding(planner, owner, holding);
        }
    }
    retire_lesser_donors(plan, slot);
}

struct plan *planner_decide(struct view *view, const Ringcache__Peer__Report *const *reports,
                            unsigned slot_count, struct quorum_terms quorum) {
    struct plan *plan = must_calloc(1, sizeof *plan);
    plan->round_id = round_id(reports[0]->round->number, view->checksum);
    plan->view = view_retain(view);
    plan->quorum = quorum.next;
    plan->channels = must_calloc(view->count, sizeof(struct channel *));
    plan->owners = must_calloc(slot_count, sizeof(uint16_t));
    struct planner planner = {plan,
                              {reports, view->count, quorum},
                              must_calloc(view->count, sizeof(enum freshness)),
                              must_calloc(view->count, sizeof(bool))};
    freshness_judge(&planner.reports, planner.freshness, plan);
    plan->freshness = planner.freshness[view->self];
    plan->revision = REVISION_OWN;
    plan->is_last = true;
    for (unsigned member = 0; member < view->count; member++) {
        plan->revision = MIN_OF(plan->revision, reports[member]->revision);
        plan->is_last &= reports[member]->is_ready_to_close;
        planner.covers_all[member] = true;
        for (unsigned other = 0; other < view->count; other++) {
            planner.covers_all[member] &=
                !lost_member(&planner, other) || reports_same_side(&planner.reports, other, member);
        }
    }
    gather_holdings(&planner, slot_count);
    for (unsigned slot = 0; slot < slot_count; slot++) {
        decide_slot(&planner, slot);
    }
    free(planner.covers_all);
    free(planner.freshness);
    return plan;
}
