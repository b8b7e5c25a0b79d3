// Promotion, copying, dropping and handover.
#include "server/cluster/slots/lead.h"

#include "common/util.h"
#include "server/cluster/slots/stream.h"
#include "server/cluster/state.h"

enum {
    ORIGIN_RANDOM_BITS = 20,
    ORDER_COST_BYTES = 256
};

// One slot, and the holders that the ring wants for it.
struct job {
    struct cluster_worker *lane;
    struct node *node;
    const struct plan *plan;
    struct slot *slot;
    unsigned number;
    const uint16_t *targets;
    unsigned target_count;
};

static struct job job_of(struct cluster_worker *lane, const struct plan *plan, unsigned number) {
    const struct ring *ring = plan->view->ring;
    unsigned count = ring_holder_count(ring);
    return (struct job){lane,   lane->node,
                        plan,   &lane->node->slots[number],
                        number, count ? ring_holders(ring, number) : NULL,
                        count};
}

// NULL for this node.
static struct channel *target_channel(const struct job *job, unsigned index) {
    return job->plan->channels[job->targets[index]];
}

static bool is_target(const struct job *job, const struct channel *channel) {
    for (unsigned i = 0; i < job->target_count; i++) {
        if (target_channel(job, i) == channel) {
            return true;
        }
    }
    return false;
}

static unsigned count_stage(const struct slot *slot, enum follower_stage stage) {
    unsigned count = 0;
    for (unsigned i = 0; i < slot->follower_count; i++) {
        count += slot->followers[i].stage == stage;
    }
    return count;
}

// Sends an order, and puts the follower in the stage that goes with it.
static void command(const struct job *job, struct follower *follower,
                    Ringcache__Peer__SlotOrder__Kind kind) {
    bool whole = kind == ORDER(END) || kind == ORDER(ADOPT);
    slot_send_order(follower->channel, job->number, slot_order(kind),
                    whole || kind == ORDER(DONATE) ? &job->slot->lineage : NULL);
    follower->cursor = 0;
    follower->mark = channel_mark(follower->channel);
    follower->stage = whole                   ? FOLLOWER_CONFIRMING
                      : kind == ORDER(DROP)   ? FOLLOWER_DROPPING
                      : kind == ORDER(DONATE) ? FOLLOWER_DONATING
                                              : FOLLOWER_COPYING;
}

static bool has_whole_targets(const struct job *job) {
    for (unsigned i = 0; i < job->target_count; i++) {
        const struct channel *channel = target_channel(job, i);
        const struct follower *follower = slot_find_follower(job->slot, channel);
        if (channel && (!follower || follower->stage != FOLLOWER_WHOLE)) {
            return false;
        }
    }
    return true;
}

static bool stays_here(const struct job *job) {
    return !job->target_count || !target_channel(job, 0);
}

static void update_gate(const struct job *job) {
    const struct slot *slot = job->slot;
    unsigned whole = count_stage(slot, FOLLOWER_WHOLE);
    bool done = !slot->mending && whole == slot->follower_count && stays_here(job) &&
                has_whole_targets(job) && (!job->target_count || whole + 1 == job->target_count);
    slot_set_gate(job->node, job->number, GATE_BUSY, !done);
    slot_set_gate(job->node, job->number, GATE_SHORT, whole + 1 < job->target_count);
}

// Keeps the followers that are still in step, by the plan, and lets the others go.
static void prune_followers(const struct job *job) {
    for (unsigned i = job->slot->follower_count; i-- > 0;) {
        struct follower *follower = &job->slot->followers[i];
        bool kept = false;
        for (const struct holding *holding = plan_first(job->plan, job->number);
             holding < plan_first(job->plan, job->number + 1); holding++) {
            kept |= holding->fate == FATE_KEEP &&
                    job->plan->channels[holding->member] == follower->channel;
        }
        if (!kept || follower->stage > FOLLOWER_WHOLE) {
            slot_remove_follower(job->slot, follower);
        } else if (follower->stage == FOLLOWER_COPYING) {
            command(job, follower, ORDER(REFRESH));
        }
    }
}

// `twin` is this node's own holding if it has just been promoted, and otherwise NULL.
static void enlist(const struct job *job, const struct holding *holding,
                   const struct holding *twin) {
    struct channel *channel = job->plan->channels[holding->member];
    if (holding->fate == FATE_LEAD || holding->fate == FATE_DROP ||
        slot_find_follower(job->slot, channel)) {
        return;
    }
    struct follower *follower = slot_add_follower(job->slot, channel, FOLLOWER_SPENT);
    if (holding->fate == FATE_KEEP) {
        bool same = twin && twin->term == holding->term && twin->version == holding->version &&
                    twin->version == job->slot->lineage.version;
        command(job, follower, same ? ORDER(ADOPT) : ORDER(REFRESH));
        return;
    }
    job->slot->mending = MENDING_MERGE;
    if (holding->fate == FATE_DONATE && !(job->node->config.sabotage & SABOTAGE_MERGE)) {
        follower->stage = FOLLOWER_DONOR;
    }
}

static void become_owner(const struct job *job) {
    slot_note_flush_time(job->node, job->slot->lineage.flush_at_ms);
    job->slot->source = 0;
    job->slot->refreshing = false;
    slot_set_role(job->node, job->number, SLOT_OWNER);
}

void lead_expect_donors(struct node *node, const struct plan *plan, unsigned number) {
    for (const struct holding *holding = plan_first(plan, number);
         holding < plan_first(plan, number + 1); holding++) {
        if (holding->fate == FATE_DONATE && slot_role(node, number) == SLOT_OWNER) {
            node->slots[number].mending = MENDING_MERGE;
            slot_set_gate(node, number, GATE_OPEN, false);
        }
    }
}

// The oldest origin leads a merge, since it is likely to have the most. A new cluster has only its
// clock to go by; a slot that starts again comes after those, in the order of rounds.
static uint64_t new_origin(struct cluster_worker *lane, const struct plan *plan,
                           uint64_t born_after) {
    uint64_t age = born_after ? plan->stamp >> 32 : (uint64_t)lane->now_ms;
    return (born_after ? LINEAGE_REBORN : 0) | age << ORIGIN_RANDOM_BITS |
           rng_below(&lane->rng, 1U << ORIGIN_RANDOM_BITS);
}

void lead_take_charge(struct cluster_worker *lane, const struct plan *plan, unsigned number) {
    struct job job = job_of(lane, plan, number);
    struct lineage *lineage = &job.slot->lineage;
    const struct holding *own = plan_own_holding(plan, number);
    bool continues = slot_role(job.node, number) == SLOT_OWNER;
    if (!own || own->fate != FATE_LEAD) {
        slot_drop(job.node, number);
        lineage->born_after = plan_born_after(plan, number);
        lineage->origin = new_origin(lane, plan, lineage->born_after);
        continues = false;
    } else if (!continues) {
        tally_add(&job.node->slots_promoted, 1);
    }
    if (!continues) {
        lineage_start_term(lineage, rng_next(&lane->rng));
        job.slot->new_hands = true;
        become_owner(&job);
    }
    prune_followers(&job);
    job.slot->mending = job.slot->mending ? MENDING_MERGE : MENDING_NONE;
    for (const struct holding *holding = plan_first(plan, number);
         holding < plan_first(plan, number + 1); holding++) {
        if (holding != own) {
            enlist(&job, holding, continues ? NULL : own);
        }
    }
    slot_set_gate(job.node, number, GATE_OPEN, !job.slot->mending);
    update_gate(&job);
}

bool lead_take_over(struct channel *channel, const struct plan *plan,
                    const Ringcache__Peer__SlotOrder *order) {
    struct job job = job_of(channel->lane, plan, order->slot);
    if (slot_role(job.node, job.number) != SLOT_COPY || job.slot->source != channel->session) {
        return false;
    }
    for (size_t i = 0; i < order->n_followers; i++) {
        int member = view_find(plan->view, order->followers[i]);
        if (member < 0 || !plan->channels[member]) {
            return false;
        }
    }
    job.slot->new_hands = job.slot->lineage.version == job.slot->lineage.terms[0].start;
    become_owner(&job);
    for (size_t i = 0; i < order->n_followers; i++) {
        struct channel *other = plan->channels[view_find(plan->view, order->followers[i])];
        if (!slot_find_follower(job.slot, other)) {
            command(&job, slot_add_follower(job.slot, other, FOLLOWER_SPENT), ORDER(ADOPT));
        }
    }
    slot_set_gate(job.node, job.number, GATE_OPEN, true);
    update_gate(&job);
    return true;
}

static void advance_followers(const struct job *job, int64_t *budget_bytes) {
    for (unsigned i = job->slot->follower_count; i-- > 0;) {
        struct follower *follower = &job->slot->followers[i];
        struct stream stream = {follower->channel, RECORD_COPIED, 0};
        bool reached = channel_reached(follower->channel, follower->mark);
        if (follower->stage == FOLLOWER_COPYING &&
            stream_items(&stream, job->number, &follower->cursor, budget_bytes)) {
            command(job, follower, ORDER(END));
            tally_add(&job->node->slots_sent, 1);
            *budget_bytes -= ORDER_COST_BYTES;
        } else if (follower->stage == FOLLOWER_CONFIRMING && reached) {
            follower->stage = FOLLOWER_WHOLE;
        } else if (follower->stage == FOLLOWER_DROPPING && reached) {
            slot_remove_follower(job->slot, follower);
        }
    }
}

static bool only_whole_or_spent(const struct slot *slot) {
    return count_stage(slot, FOLLOWER_WHOLE) + count_stage(slot, FOLLOWER_SPENT) ==
           slot->follower_count;
}

static void mend(const struct job *job) {
    struct slot *slot = job->slot;
    for (unsigned i = 0; i < slot->follower_count && !count_stage(slot, FOLLOWER_DONATING); i++) {
        if (slot->followers[i].stage == FOLLOWER_DONOR) {
            command(job, &slot->followers[i], ORDER(DONATE));
        }
    }
    if (slot->mending == MENDING_MERGE && only_whole_or_spent(slot)) {
        slot->mending = MENDING_CONFIRM;
        for (unsigned i = 0; i < slot->follower_count; i++) {
            if (slot->followers[i].stage == FOLLOWER_WHOLE) {
                command(job, &slot->followers[i], ORDER(ADOPT));
            }
        }
    }
    if (slot->mending == MENDING_CONFIRM && only_whole_or_spent(slot)) {
        for (unsigned i = 0; i < slot->follower_count; i++) {
            struct follower *follower = &slot->followers[i];
            if (follower->stage == FOLLOWER_SPENT) {
                command(job, follower,
                        is_target(job, follower->channel) ? ORDER(BEGIN) : ORDER(DROP));
            }
        }
        slot->mending = MENDING_NONE;
        slot_set_gate(job->node, job->number, GATE_OPEN, true);
    }
}

// The slot closes until every follower has all its changes, so that none arrives after the new
// owner's first. Returns true once it is handed over.
static bool hand_over(const struct job *job) {
    struct slot *slot = job->slot;
    bool closing = slot_is_open(job->node, job->number);
    slot_set_gate(job->node, job->number, GATE_OPEN, false);
    struct channel *heir = target_channel(job, 0);
    uint64_t ids[RING_MAX_COPIES + 1] = {job->node->config.id};
    Ringcache__Peer__SlotOrder order = slot_order(ORDER(TAKE));
    order.followers = ids;
    order.n_followers = 1;
    bool ready = true;
    for (unsigned i = 0; i < slot->follower_count; i++) {
        struct follower *follower = &slot->followers[i];
        if (follower->channel != heir) {
            follower->mark = closing ? channel_mark(follower->channel) : follower->mark;
            ready &= channel_reached(follower->channel, follower->mark);
            ids[order.n_followers++] = follower->channel->peer_id;
        }
    }
    if (ready) {
        slot_send_order(heir, job->number, order, NULL);
        slot_step_down(job->node, job->number, heir->session);
    }
    return ready;
}

// Copies are added before any is dropped, and the owner changes last.
static bool approach_ring(const struct job *job) {
    struct slot *slot = job->slot;
    for (unsigned i = 0; i < job->target_count; i++) {
        struct channel *channel = target_channel(job, i);
        if (channel && !slot_find_follower(slot, channel)) {
            command(job, slot_add_follower(slot, channel, FOLLOWER_SPENT), ORDER(BEGIN));
        }
    }
    if (!job->target_count || !has_whole_targets(job)) {
        return false;
    }
    for (unsigned i = 0; i < slot->follower_count; i++) {
        struct follower *follower = &slot->followers[i];
        if (follower->stage != FOLLOWER_DROPPING && !is_target(job, follower->channel)) {
            command(job, follower, ORDER(DROP));
        }
    }
    return !stays_here(job) && !count_stage(slot, FOLLOWER_DROPPING) && hand_over(job);
}

void lead_step(struct cluster_worker *lane, const struct plan *plan, unsigned number,
               int64_t *budget_bytes) {
    struct job job = job_of(lane, plan, number);
    if (slot_role(job.node, number) != SLOT_OWNER) {
        return;
    }
    advance_followers(&job, budget_bytes);
    if (job.slot->mending) {
        mend(&job);
    }
    if (!job.slot->mending && approach_ring(&job)) {
        return;
    }
    advance_followers(&job, budget_bytes);
    update_gate(&job);
}

void lead_suspend(struct node *node, unsigned number) {
    if (slot_role(node, number) == SLOT_OWNER && !node->slots[number].mending) {
        slot_set_gate(node, number, GATE_OPEN, true);
    }
}
