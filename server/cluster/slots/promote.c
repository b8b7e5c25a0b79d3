// Takes charge of a slot, and of its other holders.
#include "server/cluster/slots/promote.h"

#include <assert.h>

enum {
    ORIGIN_RANDOM_BITS = 20,
    MOST_AWAITED = 8, // sides of one partition
};

// The terms of the donors that a slot was still waiting for as a round began.
struct awaited {
    uint64_t terms[MOST_AWAITED];
    unsigned count;
};

// This node's holding if it was a copy until this round.
struct promotion {
    const struct holding *holding; // or NULL
    bool lacks;                    // it had shed items
};

void promote_close_for_merge(const struct owned_slot *owned) {
    PLAN_EACH_HOLDING(holding, owned->plan, owned->number) {
        if (holding->action == HOLDING_DONATE &&
            slot_role(owned->slots, owned->number) == SLOT_OWNER) {
            owned->slot->merge_stage = MERGE_COLLECTING;
            slot_set_status(owned->slots, owned->number, STATUS_OPEN, false);
        }
    }
}

static void become_owner(const struct owned_slot *owned) {
    slots_note_flush_time(owned->slots, owned->slot->lineage.flush_at_ms);
    owned->slot->source = 0;
    owned->slot->refresh = REFRESH_NONE;
    owned->slot->lack = LACK_NONE;
    owned->slot->told_keys = 0;
    slot_set_role(owned->slots, owned->number, SLOT_OWNER);
}

// The last owner may have made changes that never came here, under version numbers that this one
// will use again. A new term is what lets a later merge tell the two apart.
static void start_term(const struct owned_slot *owned) {
    lineage_start_term(&owned->slot->lineage, rng_next(&owned->replicator->turn->rng));
    owned->slot->term_is_unused = true;
    become_owner(owned);
}

// The oldest origin wins a merge, since it is likely to have the most. A new cluster has only its
// clock to go by; a slot that starts again comes after those, in the order of rounds.
static void start_empty(const struct owned_slot *owned) {
    struct turn *turn = owned->replicator->turn;
    struct lineage *lineage = &owned->slot->lineage;
    slot_drop(owned->slots, owned->number);
    lineage->created_after = plan_created_after(owned->plan, owned->number);
    uint64_t age =
        lineage->created_after ? round_number(owned->plan->round_id) : (uint64_t)turn->now_ms;
    lineage->origin = (lineage->created_after ? LINEAGE_RECREATED : 0) | age << ORIGIN_RANDOM_BITS |
                      rng_below(&turn->rng, 1U << ORIGIN_RANDOM_BITS);
    // A delayed flush is for every slot, and for the keys that are written until then too.
    lineage->flush_at_ms = owned->plan->flush_at_ms > turn->now_ms ? owned->plan->flush_at_ms : 0;
    start_term(owned);
}

static bool plan_keeps(const struct owned_slot *owned, const struct copy *copy) {
    PLAN_EACH_HOLDING(holding, owned->plan, owned->number) {
        if (holding->action == HOLDING_KEEP &&
            owned->plan->channels[holding->member] == copy->channel) {
            return true;
        }
    }
    return false;
}

// A copy that the plan keeps, on the same session as before, has missed nothing. Any other is
// forgotten here, and enlist deals with it afresh.
static void prune_copies(const struct owned_slot *owned) {
    for (unsigned i = owned->slot->copy_count; i-- > 0;) {
        struct copy *copy = &owned->slot->copies[i];
        if (!plan_keeps(owned, copy) || copy->stage > COPY_WHOLE) {
            slot_remove_copy(owned->slot, copy);
        } else if (copy->stage == COPY_SYNCING) {
            owner_order(owned, copy, ORDER(REFRESH));
        } else {
            copy->stock.target_stage = TARGET_UNASKED;
        }
    }
}

// Two copies that reached one version in one term applied the same changes, so neither needs the
// other's items.
static bool is_identical(const struct owned_slot *owned, const struct holding *holding,
                         const struct holding *promoted) {
    return promoted && promoted->term == holding->term && promoted->version == holding->version &&
           promoted->version == owned->slot->lineage.version;
}

// The copy's items are the latest, unless the changes that only this node got have removed one.
static bool may_offer(const struct owned_slot *owned, const struct holding *holding,
                      struct promotion promotion) {
    const struct lineage *lineage = &owned->slot->lineage;
    return promotion.lacks && promotion.holding->term == holding->term &&
           holding->version <= lineage->version && lineage->last_removal <= holding->version;
}

static void enlist(const struct owned_slot *owned, const struct holding *holding,
                   struct promotion promotion) {
    struct channel *channel = owned->plan->channels[holding->member];
    if (!channel || holding->action == HOLDING_DROP || slot_find_copy(owned->slot, channel)) {
        return;
    }
    struct copy *copy = slot_add_copy(owned->slot, channel);
    if (holding->action == HOLDING_KEEP && may_offer(owned, holding, promotion)) {
        owner_order_offer(owned, copy, holding->version);
        return;
    }
    if (holding->action == HOLDING_KEEP) {
        owner_order(owned, copy,
                    is_identical(owned, holding, promotion.holding) ? ORDER(ADOPT)
                                                                    : ORDER(REFRESH));
        return;
    }
    bool donates =
        holding->action == HOLDING_DONATE && !(owned->slots->config->sabotage & SABOTAGE_MERGE);
    copy_set_stage(copy, donates ? COPY_DONOR : COPY_RETIRED);
    const struct lineage *lineage = &owned->slot->lineage;
    if (donates && holding->taint == TAINT_DIVERGED) {
        copy->term = holding->term;
        copy->is_awaited = holding->has_company;
        copy->resumes_merge =
            holding->term == lineage->donor_term && holding->version >= lineage->donor_version;
    }
    owned->slot->merge_stage = MERGE_COLLECTING;
}

static struct awaited list_awaited(const struct slot *slot) {
    struct awaited awaited = {0};
    for (unsigned i = 0; i < slot->copy_count && awaited.count < MOST_AWAITED; i++) {
        const struct copy *copy = &slot->copies[i];
        if (copy->is_awaited && copy->stage >= COPY_DONOR && copy->stage < COPY_RETIRED) {
            awaited.terms[awaited.count++] = copy->term;
        }
    }
    return awaited;
}

// The round that brought two sides together made them one, so no later plan can see that one has
// lost all its holders of this slot before they gave. What is here may be older than their writes.
// A node that was alone is not awaited, or its failure could empty every slot of the rest.
static void settle_awaited(const struct owned_slot *owned, const struct awaited *awaited) {
    struct slot *slot = owned->slot;
    for (unsigned i = 0; i < awaited->count; i++) {
        bool is_there = false;
        SLOT_EACH_COPY(copy, slot) {
            if (copy->stage == COPY_DONOR && copy->term == awaited->terms[i]) {
                copy->is_awaited = is_there = true;
            }
        }
        if (!is_there) {
            change_flush_now(owned->replicator, owned->number, STORE_ALL_DATABASES);
        }
    }
}

// Half a merge may have one key of a donor's transaction and the old value of another. If that
// donor is gone, nothing can tell which.
static void settle_interrupted_merge(const struct owned_slot *owned) {
    struct slot *slot = owned->slot;
    if (!slot->lineage.donor_term) {
        return;
    }
    slot->merge_stage = MERGE_COLLECTING;
    for (unsigned i = 0; i < slot->copy_count; i++) {
        if (slot->copies[i].resumes_merge) {
            return;
        }
    }
    change_flush_now(owned->replicator, owned->number, STORE_ALL_DATABASES);
}

void promote_by_round(const struct owned_slot *owned) {
    assert(owned->plan->owners[owned->number] == owned->plan->view->self);
    struct slot *slot = owned->slot;
    enum slot_role role = slot_role(owned->slots, owned->number);
    const struct holding *own = plan_own_holding(owned->plan, owned->number);
    struct promotion promotion = {0};
    if (!own || own->action != HOLDING_OWN || role < SLOT_COPY) {
        start_empty(owned);
    } else if (role == SLOT_COPY) {
        promotion = (struct promotion){own, slot->lack != LACK_NONE};
        if (promotion.lacks) {
            lineage_restart_tombstones(&slot->lineage);
        }
        tally_add(&owned->slots->promoted, 1);
        start_term(owned);
    }
    struct awaited awaited = list_awaited(slot);
    prune_copies(owned);
    // A merge that this round interrupted starts again, with the donors that are still there.
    if (slot->merge_stage != MERGE_NONE) {
        slot->merge_stage = MERGE_COLLECTING;
    }
    PLAN_EACH_HOLDING(holding, owned->plan, owned->number) {
        enlist(owned, holding, promotion);
    }
    settle_awaited(owned, &awaited);
    settle_interrupted_merge(owned);
    slot_set_status(owned->slots, owned->number, STATUS_OPEN, slot->merge_stage == MERGE_NONE);
    owner_update_status(owned);
}

static struct channel *channel_to(const struct plan *plan, uint64_t member_id) {
    int member = view_find(plan->view, member_id);
    return member < 0 ? NULL : plan->channels[member];
}

// The order follows the last owner's last change on the same channel, and that owner sent it only
// after the other copies had acknowledged everything. So all are identical, and the term goes on.
bool promote_by_handover(const struct owned_slot *owned, const struct channel *channel,
                         const Ringcache__Peer__SlotOrder *order) {
    struct slot *slot = owned->slot;
    if (slot_role(owned->slots, owned->number) != SLOT_COPY || slot->source != channel->session) {
        return false;
    }
    for (size_t i = 0; i < order->n_copies; i++) {
        if (!channel_to(owned->plan, order->copies[i])) {
            return false;
        }
    }
    slot->term_is_unused = slot->lineage.version == slot->lineage.terms[0].start;
    become_owner(owned);
    for (size_t i = 0; i < order->n_copies; i++) {
        struct channel *other = channel_to(owned->plan, order->copies[i]);
        if (!slot_find_copy(slot, other)) {
            owner_order(owned, slot_add_copy(slot, other), ORDER(ADOPT));
        }
    }
    slot_set_status(owned->slots, owned->number, STATUS_OPEN, true);
    owner_update_status(owned);
    return true;
}
