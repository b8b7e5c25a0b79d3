// Chooses each slot's leader, and the fate of its other holders.
#include "server/cluster/round/plan.h"

#include "common/util.h"
#include "server/cluster/round/standing.h"

enum {
    HOLDING_SLOT_SHIFT = 3
};

struct planner {
    struct plan *plan;
    struct reports reports;
    enum standing *standings;
    bool *kin_to_all; // by member: it is kin to every mourner
};

bool plan_report_is_valid(const Ringcache__Peer__Report *report, unsigned slot_count) {
    size_t count = report->n_holdings;
    if (!report->round || report->round->number >= UINT32_MAX || report->n_origins != count ||
        report->n_terms != count || report->n_versions != count) {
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
        const Ringcache__Peer__Report *report = reports->of[member];
        enum standing standing = planner->standings[member];
        for (size_t i = 0; i < report->n_holdings; i++) {
            uint32_t bits = report->holdings[i];
            enum slot_taint taint = standing == STANDING_CURRENT ? bits >> 1 & 3 : TAINT_OUTDATED;
            plan->holdings[starts[(bits >> HOLDING_SLOT_SHIFT) + 1]++] = (struct holding){
                .origin = report->origins[i],
                .term = report->terms[i],
                .version = report->versions[i],
                .rounds = (uint32_t)(report->finished >> 32),
                .member = (uint16_t)member,
                .owner = bits & 1,
                .taint = MIN_OF(taint, TAINT_OUTDATED),
                .fate = standing == STANDING_LOST ? FATE_DROP : FATE_KEEP,
            };
        }
    }
}

// A member that has lost one of its kin, and so perhaps its side's only holders of a slot.
// With --quorum there is only one side.
static bool mourns(const struct planner *planner, unsigned member) {
    const Ringcache__Peer__Report *report = planner->reports.of[member];
    return !planner->reports.quorum && planner->standings[member] == STANDING_CURRENT &&
           report->finished && report->bereaved;
}

// Whether every side still has a holder. If one has not, its writes are gone, and what the other
// sides hold may be older.
static bool is_covered(const struct planner *planner, const struct holding *first,
                       const struct holding *end) {
    for (const struct holding *holding = first; holding < end; holding++) {
        if (!holding->taint && planner->kin_to_all[holding->member]) {
            return true;
        }
    }
    for (unsigned member = 0; member < planner->reports.count; member++) {
        bool covered = !mourns(planner, member);
        for (const struct holding *holding = first; holding < end; holding++) {
            covered |= !holding->taint && reports_kin(&planner->reports, member, holding->member);
        }
        if (!covered) {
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

// Only the first test is needed for safety. The others keep the most data and move the least.
static bool outranks(const struct plan *plan, unsigned slot, const struct holding *a,
                     const struct holding *b) {
    if (a->owner != b->owner) {
        return a->owner;
    }
    if (!a->version != !b->version) {
        return a->version != 0;
    }
    if (a->origin != b->origin) {
        // Between two clusters' first origins, a skewed clock must not favour a node just started.
        bool by_rounds = !((a->origin | b->origin) & LINEAGE_REBORN) && a->rounds != b->rounds;
        return by_rounds ? a->rounds > b->rounds : a->origin < b->origin;
    }
    if (a->version != b->version) {
        return a->version > b->version;
    }
    unsigned rank_a = ring_rank(plan->view->ring, slot, a->member);
    unsigned rank_b = ring_rank(plan->view->ring, slot, b->member);
    return rank_a != rank_b ? rank_a < rank_b : a->member < b->member;
}

// `leader` is NULL if the slot starts empty.
static void judge_holding(const struct planner *planner, const struct holding *leader,
                          struct holding *holding) {
    const struct reports *reports = &planner->reports;
    if (holding->taint == TAINT_OUTDATED) {
        // It can only give back what a leader that started empty never had.
        holding->fate = leader && leader->origin == holding->origin ? FATE_DROP : FATE_DONATE;
    } else if (!leader) {
        holding->fate = FATE_DROP;
    } else if (holding->taint || holding->owner ||
               (!reports->quorum && !(reports_kin(reports, leader->member, holding->member) &&
                                      reports_kin(reports, holding->member, leader->member)))) {
        holding->taint = TAINT_APART;
        holding->fate = FATE_DONATE;
    }
}

// Of donors in one term, the one that got furthest has all that the others have.
static void spare_twins(const struct plan *plan, unsigned slot, struct holding *first,
                        struct holding *end) {
    for (struct holding *holding = first; holding < end; holding++) {
        for (struct holding *other = first; other < end; other++) {
            if (holding->fate == FATE_DONATE && other->fate == FATE_DONATE &&
                other->term == holding->term && other->taint == holding->taint &&
                outranks(plan, slot, other, holding)) {
                holding->fate = FATE_SPARE;
            }
        }
    }
}

static void decide_slot(const struct planner *planner, unsigned slot) {
    struct plan *plan = planner->plan;
    struct holding *first = plan_first(plan, slot);
    struct holding *end = plan_first(plan, slot + 1);
    struct holding *leader = NULL;
    bool covered = is_covered(planner, first, end);
    for (struct holding *holding = first; covered && holding < end; holding++) {
        if (!holding->taint && (!leader || outranks(plan, slot, holding, leader))) {
            leader = holding;
        }
    }
    const struct ring *ring = plan->view->ring;
    uint16_t founder = ring_holder_count(ring) ? ring_holders(ring, slot)[0] : 0;
    plan->leaders[slot] = leader ? leader->member : founder;
    for (struct holding *holding = first; holding < end; holding++) {
        if (holding == leader) {
            holding->fate = FATE_LEAD;
        } else if (!leader && holding->member == founder) {
            holding->fate = FATE_DROP; // a node has room for one history of a slot
        } else if (holding->fate != FATE_DROP) {
            judge_holding(planner, leader, holding);
        }
    }
    spare_twins(plan, slot, first, end);
}

struct plan *plan_new(struct view *view, const Ringcache__Peer__Report *const *reports,
                      unsigned slot_count, unsigned quorum) {
    struct plan *plan = must_calloc(1, sizeof *plan);
    plan->stamp = round_stamp(reports[0]->round->number, view->checksum);
    plan->view = view_retain(view);
    plan->channels = must_calloc(view->count, sizeof(struct channel *));
    plan->leaders = must_calloc(slot_count, sizeof(uint16_t));
    struct planner planner = {plan,
                              {reports, view->count, quorum},
                              must_calloc(view->count, sizeof(enum standing)),
                              must_calloc(view->count, sizeof(bool))};
    standing_judge(&planner.reports, planner.standings, plan);
    plan->standing = planner.standings[view->self];
    for (unsigned member = 0; member < view->count; member++) {
        planner.kin_to_all[member] = true;
        for (unsigned other = 0; other < view->count; other++) {
            planner.kin_to_all[member] &=
                !mourns(&planner, other) || reports_kin(&planner.reports, other, member);
        }
    }
    gather_holdings(&planner, slot_count);
    for (unsigned slot = 0; slot < slot_count; slot++) {
        decide_slot(&planner, slot);
    }
    free(planner.kin_to_all);
    free(planner.standings);
    return plan;
}

void plan_free(struct plan *plan) {
    if (!plan) {
        return;
    }
    for (unsigned member = 0; member < plan->view->count; member++) {
        channel_release(plan->channels[member]);
    }
    view_release(plan->view);
    free(plan->channels);
    free(plan->leaders);
    free(plan->starts);
    free(plan->holdings);
    free(plan);
}

const struct holding *plan_own_holding(const struct plan *plan, unsigned slot) {
    for (const struct holding *holding = plan_first(plan, slot);
         holding < plan_first(plan, slot + 1); holding++) {
        if (holding->member == plan->view->self) {
            return holding;
        }
    }
    return NULL;
}

uint64_t plan_born_after(const struct plan *plan, unsigned slot) {
    for (const struct holding *holding = plan_first(plan, slot);
         holding < plan_first(plan, slot + 1); holding++) {
        if (holding->taint != TAINT_OUTDATED) {
            return LINEAGE_UNKNOWN_PAST; // writes that it alone had are dropped with it
        }
    }
    return plan->born_after;
}
