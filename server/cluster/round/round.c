// The stages of a round.
#include "server/cluster/round/round.h"

#include "common/log.h"
#include "common/util.h"
#include "server/cluster/round/last_round.h"
#include "server/cluster/round/lease.h"
#include "server/cluster/round/planner.h"
#include "server/cluster/round/report.h"
#include "server/cluster/round/resume.h"

#include <assert.h>

enum {
    // When every member has been stalled, nodes that they do not know of may have been serving in
    // their place. Those get this long to make themselves known.
    WAKING_GRACE_MS = 1000,
    // A burst of changes in a large cluster shares one round, rather than swamp it with reports.
    REPORT_GAP_MS_PER_MEMBER = 4,
};

static void enter(struct reconfigurer *self, enum round_stage stage) {
    struct round *round = &self->round;
    assert(stage == ROUND_BEGUN || stage == round->stage + 1);
    round->stage = stage;
    round->stage_ms = self->turn->now_ms;
    round->has_news = true;
}

void round_broadcast(const struct reconfigurer *self, const struct view *view,
                     const Ringcache__Peer__Coordination *message) {
    struct buf packed = {0};
    frame_put_message(&packed, FRAME_COORDINATION, &message->base);
    for (size_t i = 0; i < self->peer_count; i++) {
        if (view_find(view, self->peers[i].id) >= 0) {
            channel_queue(self->peers[i].channel, &packed);
        }
    }
    buf_free(&packed);
}

// The highest number that a member has reported for this view.
static uint64_t highest_heard(const struct reconfigurer *self, const struct view *view) {
    uint64_t highest = 0;
    for (size_t i = 0; i < self->peer_count; i++) {
        const Ringcache__Peer__Coordination *message = self->peers[i].report;
        if (message && message->report->round->checksum == view->checksum) {
            highest = MAX_OF(highest, message->report->round->number);
        }
    }
    return highest;
}

// A node reports once under each number, and all move to the highest that they hear. So two members
// that agree to one round have read the same reports.
static void begin_if_needed(struct reconfigurer *self) {
    struct round *round = &self->round;
    struct view *view = self->turn->view;
    bool needed = round->is_void || round->view != view;
    uint64_t heard = needed || round->has_news ? highest_heard(self, view) : 0;
    if (!needed && heard <= round->number) {
        return;
    }
    round->number = MAX_OF(round->number + 1, heard);
    view_retain(view);
    view_release(round->view);
    round->view = view;
    round->is_void = false;
    self->config.status->settled_checksum = 0;
    rebalancer_suspend(&self->rebalancer);
    enter(self, ROUND_BEGUN);
}

static void announce(const struct reconfigurer *self, const struct plan *plan,
                     Ringcache__Peer__Coordination__BodyCase kind) {
    Ringcache__Peer__RoundId id = RINGCACHE__PEER__ROUND_ID__INIT;
    id.number = round_number(plan->round_id);
    id.checksum = plan->view->checksum;
    Ringcache__Peer__Coordination message = RINGCACHE__PEER__COORDINATION__INIT;
    message.body_case = kind;
    message.agree = &id; // shares its place with start
    round_broadcast(self, plan->view, &message);
}

// Whether some member has a past, and all that have one have stalled since.
static bool all_stalled(const Ringcache__Peer__Report *const *reports, unsigned count) {
    bool any_past = false;
    for (unsigned member = 0; member < count; member++) {
        if (reports[member]->finished && !reports[member]->stalled) {
            return false;
        }
        any_past |= reports[member]->finished != 0;
    }
    return any_past;
}

// Puts each report for this round in its member's place. Returns whether all are in.
static bool gather_reports(const struct reconfigurer *self,
                           const Ringcache__Peer__Report **reports) {
    const struct round *round = &self->round;
    const struct view *view = round->view;
    reports[view->self] = &round->report;
    unsigned count = 1;
    for (size_t i = 0; i < self->peer_count; i++) {
        const struct round_peer *peer = &self->peers[i];
        const Ringcache__Peer__Report *report = peer->report ? peer->report->report : NULL;
        if (!channel_is_paused(peer->channel) && report && report->round->number == round->number &&
            report->round->checksum == view->checksum && report->n_absent == view->count) {
            reports[peer->channel->member] = report;
            count++;
        }
    }
    return count == view->count;
}

// A member that has stalled may have missed a later flush, which cancelled the one that it knows
// of.
static int64_t find_delayed_flush(const struct reconfigurer *self,
                                  const Ringcache__Peer__Report *const *reports) {
    int64_t latest_ms = self->round.report.stalled ? 0 : self->round.report.flush_at_ms;
    for (size_t i = 0; i < self->peer_count; i++) {
        const struct channel *channel = self->peers[i].channel;
        if (!channel_is_paused(channel) && !reports[channel->member]->stalled) {
            int64_t at_ms =
                clock_gap_convert(&channel->clock_gap, reports[channel->member]->flush_at_ms);
            latest_ms = MAX_OF(latest_ms, at_ms);
        }
    }
    return latest_ms;
}

static struct plan *plan_from(struct reconfigurer *self,
                              const Ringcache__Peer__Report *const *reports) {
    const struct node_config *config = self->turn->config;
    struct view *view = self->round.view;
    struct quorum_terms quorum = quorum_decide(view, reports, config->quorum);
    if (view->count < quorum.needed) {
        log_warn("waiting for a quorum of %u, with %u members", quorum.needed, view->count);
        return NULL;
    }
    int64_t grace_end_ms = self->round.stage_ms + WAKING_GRACE_MS;
    if (all_stalled(reports, view->count) && self->turn->now_ms < grace_end_ms) {
        self->round.look_ms = grace_end_ms;
        return NULL;
    }
    struct plan *plan = planner_decide(view, reports, config->slot_count, quorum);
    plan->flush_at_ms = find_delayed_flush(self, reports);
    if (!self->past.finished_id) {
        round_history_inherit(&self->past.history, reports, view->count);
    }
    return plan;
}

// Returns NULL until every member's report is in, and the round may go on.
static struct plan *make_plan(struct reconfigurer *self) {
    const Ringcache__Peer__Report **reports = must_calloc(self->round.view->count, sizeof(void *));
    struct plan *plan = gather_reports(self, reports) ? plan_from(self, reports) : NULL;
    free((void *)reports);
    return plan;
}

// Decides the writes that still wait for fenced channels. They stand only if the peer is really
// out, and this node's slots still count.
static void settle_fenced(struct reconfigurer *self, const struct plan *plan) {
    for (size_t i = 0; i < self->fenced_count; i++) {
        struct channel *channel = self->fenced[i];
        bool stands =
            plan->freshness == FRESHNESS_CURRENT && view_find(plan->view, channel->peer_id) < 0;
        channel_settle(channel, stands ? CHANNEL_WAIVED : CHANNEL_FAILED);
        channel_release(channel);
    }
    self->fenced_count = 0;
}

// Gives the plan its members' channels, and fences off every other peer.
static void fence_non_members(struct reconfigurer *self, struct plan *plan) {
    size_t kept = 0;
    for (size_t i = 0; i < self->peer_count; i++) {
        struct round_peer *peer = &self->peers[i];
        ringcache__peer__coordination__free_unpacked(peer->report, NULL);
        peer->report = NULL;
        if (!channel_is_paused(peer->channel)) {
            plan->channels[peer->channel->member] = channel_retain(peer->channel);
            peer->in_agreed_round = true;
            self->peers[kept++] = *peer;
        } else {
            self->past.lost_member |= peer->in_agreed_round;
            self->fenced =
                must_realloc(self->fenced, (self->fenced_count + 1) * sizeof(struct channel *));
            self->fenced[self->fenced_count++] = peer->channel;
        }
    }
    self->peer_count = kept;
    channels_fence(self->config.channels, NULL);
}

static void warn_of_plan(const struct reconfigurer *self, const struct plan *plan) {
    unsigned quorum = plan->quorum;
    if (plan->freshness != FRESHNESS_CURRENT && self->past.finished_id) {
        log_warn(plan->freshness == FRESHNESS_OUTDATED
                     ? "the cluster went on without this node; it takes its slots back afresh"
                     : "nobody can tell whether this node's keys are current, so it drops them");
    }
    if (quorum && plan->view->count >= 2 * quorum) {
        log_warn(
            "a --quorum of %u is not more than half of %u members, so both sides of a partition "
            "may serve",
            quorum, plan->view->count);
    }
}

// Agreeing only takes rights away: it fences, drops and taints. Finishing gives rights, and no
// member finishes before all have agreed. So the old rights are gone everywhere before any new one
// is used, and a round that is given up half-way has done no harm.
static void agree(struct reconfigurer *self, struct plan *plan) {
    struct round_past *past = &self->past;
    assert(plan->view == self->turn->view);
    resume_note_agreement(self);
    warn_of_plan(self, plan);
    fence_non_members(self, plan);
    rebalancer_agree(&self->rebalancer, plan, past->finished_id);
    if (plan->freshness != FRESHNESS_CURRENT) {
        settle_fenced(self, plan);
    }
    // From here on it counts as a new process, which can vouch for nobody.
    if (plan->freshness == FRESHNESS_UNKNOWN && past->finished_id) {
        past->finished_id = 0;
        past->history.count = 0;
    }
    past->agreed_id = plan->round_id;
    past->quorum = MAX_OF(past->quorum, plan->quorum);
    lease_follow_quorum(self);
    round_history_add(&past->history, plan->round_id);
    plan_free(self->agreed);
    self->agreed = NULL;
    if (plan->is_last) {
        last_round_agree(self, plan);
    } else {
        self->agreed = plan;
    }
    report_clear(&self->round.report);
    announce(self, plan, COORDINATION(AGREE));
    enter(self, ROUND_AGREED);
}

void round_finish(struct reconfigurer *self) {
    const struct reconfigurer_config *config = &self->config;
    struct plan *plan = self->agreed;
    assert(plan && self->round.stage != ROUND_FINISHED);
    self->agreed = NULL;
    plan_free(self->finished);
    self->finished = plan;
    if (self->past.finished_id && plan->quorum != self->past.finished_quorum) {
        log_info("the quorum in force is now %u", plan->quorum);
    }
    self->past.finished_id = plan->round_id;
    self->past.quorum = self->past.finished_quorum = plan->quorum;
    lease_follow_quorum(self);
    self->past.cluster_epoch = plan->cluster_epoch;
    self->past.lost_member = false;
    self->lease_ask_ms = 0;

    // This goes first, so that a peer has finished too before it sees what follows from the plan.
    announce(self, plan, COORDINATION(START));
    rebalancer_finish(&self->rebalancer, plan);
    settle_fenced(self, plan);
    config->permit->cleared_epoch = plan->view->members[plan->view->self].stall_epoch;
    config->finished(config->context, plan);
    tally_add(&config->status->rounds, 1);
    log_debug("round %llu finished with %u members",
              (unsigned long long)round_number(plan->round_id), plan->view->count);
    if (self->round.stage == ROUND_AGREED) {
        enter(self, ROUND_FINISHED);
        config->status->settled_checksum = plan->view->checksum;
    } else {
        // This node has moved on to a newer round, whose report is now out of date.
        rebalancer_suspend(&self->rebalancer);
        self->round.is_void = true;
    }
}

static bool all_agreed(const struct reconfigurer *self) {
    for (size_t i = 0; i < self->peer_count; i++) {
        if (self->peers[i].agreed_id != self->agreed->round_id) {
            return false;
        }
    }
    return true;
}

static bool may_report(const struct reconfigurer *self) {
    int64_t from_ms = MAX_OF(lease_promises_end_ms(self), self->next_report_ms);
    if (self->turn->now_ms < from_ms) {
        turn_due(self->turn, from_ms);
        return false;
    }
    // A member that reports has a quorum as it knows it, and the reports will show which one
    // counts.
    return !turn_is_aside(self->turn) && resume_is_settled(self) &&
           (!turn_lacks_quorum(self->turn) || highest_heard(self, self->round.view));
}

void round_advance(struct reconfigurer *self) {
    struct round *round = &self->round;
    struct turn *turn = self->turn;
    if (turn->now_ms >= round->look_ms) {
        round->look_ms = INT64_MAX;
        round->has_news = true;
    }
    begin_if_needed(self);
    if (round->stage == ROUND_BEGUN && may_report(self)) {
        report_send(self);
        self->next_report_ms =
            turn->now_ms + (int64_t)round->view->count * REPORT_GAP_MS_PER_MEMBER;
        enter(self, ROUND_REPORTED);
    }
    if (round->stage == ROUND_REPORTED && round->has_news) {
        struct plan *plan = make_plan(self);
        if (plan) {
            agree(self, plan);
        }
    }
    if (round->stage == ROUND_AGREED && !self->last && round->has_news && all_agreed(self)) {
        round_finish(self);
    }
    round->has_news = false;
    turn_due(turn, round->look_ms);
}
