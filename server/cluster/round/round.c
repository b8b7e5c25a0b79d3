// The stages of a round.
#include "server/cluster/round/round.h"

#include "common/log.h"
#include "common/util.h"
#include "server/cluster/link/channels.h"
#include "server/cluster/round/lease.h"
#include "server/cluster/round/report.h"
#include "server/cluster/state.h"

// When every member has been stalled, nodes that they do not know of may have been serving in their
// place. Those get this long to make themselves known.
enum {
    WAKING_GRACE_MS = 1000
};

// A burst of changes in a large cluster shares one round, rather than swamp it with reports.
enum {
    REPORT_GAP_MS_PER_MEMBER = 4
};

static void enter(struct keeper *keeper, enum round_stage stage) {
    keeper->stage = stage;
    keeper->stage_ms = keeper->lane->now_ms;
    keeper->has_news = true;
}

// The highest number that a member has reported for this view.
static uint64_t highest_heard(const struct keeper *keeper, const struct view *view) {
    uint64_t highest = 0;
    for (size_t i = 0; i < keeper->peer_count; i++) {
        const Ringcache__Peer__Control *control = keeper->peers[i].report;
        if (control && control->report->round->checksum == view->checksum) {
            highest = MAX_OF(highest, control->report->round->number);
        }
    }
    return highest;
}

static void begin_if_needed(struct keeper *keeper) {
    struct view *view = keeper->lane->view;
    bool needed = keeper->spoiled || keeper->view != view;
    uint64_t heard = needed || keeper->has_news ? highest_heard(keeper, view) : 0;
    if (!needed && heard <= keeper->number) {
        return;
    }
    keeper->number = MAX_OF(keeper->number + 1, heard);
    view_retain(view);
    view_release(keeper->view);
    keeper->view = view;
    keeper->spoiled = false;
    keeper->node->settled_checksum = 0;
    mover_suspend(&keeper->mover);
    enter(keeper, ROUND_BEGUN);
}

static void announce(const struct keeper *keeper, const struct plan *plan,
                     Ringcache__Peer__Control__BodyCase kind) {
    Ringcache__Peer__RoundId id = RINGCACHE__PEER__ROUND_ID__INIT;
    id.number = plan->stamp >> 32;
    id.checksum = plan->view->checksum;
    Ringcache__Peer__Control control = RINGCACHE__PEER__CONTROL__INIT;
    control.body_case = kind;
    control.agree = &id; // shares its place with start
    keeper_broadcast(keeper, plan->view, &control);
}

static bool all_slept(const Ringcache__Peer__Report *const *reports, unsigned count) {
    bool slept = false;
    for (unsigned member = 0; member < count; member++) {
        if (reports[member]->finished && !reports[member]->stalled) {
            return false;
        }
        slept |= reports[member]->finished != 0;
    }
    return slept;
}

// Returns NULL until every member's report is in.
static struct plan *make_plan(struct keeper *keeper) {
    struct view *view = keeper->view;
    const Ringcache__Peer__Report **reports = must_calloc(view->count, sizeof(void *));
    reports[view->self] = &keeper->report;
    unsigned count = 1;
    for (size_t i = 0; i < keeper->peer_count; i++) {
        const struct peer *peer = &keeper->peers[i];
        const Ringcache__Peer__Report *report = peer->report ? peer->report->report : NULL;
        if (peer->channel->member >= 0 && report && report->round->number == keeper->number &&
            report->round->checksum == view->checksum && report->n_absent == view->count) {
            reports[peer->channel->member] = report;
            count++;
        }
    }
    struct plan *plan = NULL;
    int64_t grace_end_ms = keeper->stage_ms + WAKING_GRACE_MS;
    if (count == view->count && all_slept(reports, count) && keeper->lane->now_ms < grace_end_ms) {
        keeper->look_ms = grace_end_ms;
    } else if (count == view->count) {
        plan = plan_new(view, reports, keeper->node->config.slot_count, keeper->quorum);
        if (!keeper->finished_stamp) {
            memory_inherit(&keeper->memory, reports, count);
        }
    }
    free((void *)reports);
    return plan;
}

// Decides the writes that still wait for ended channels. They stand only if the peer is really out,
// and this node's slots still count.
static void settle_ended(struct keeper *keeper, const struct plan *plan) {
    for (size_t i = 0; i < keeper->ended_count; i++) {
        struct channel *channel = keeper->ended[i];
        bool stands =
            plan->standing == STANDING_CURRENT && view_find(plan->view, channel->peer_id) < 0;
        channel->fate = stands ? CHANNEL_EXCUSED : CHANNEL_FAILED;
        channel_release(channel);
    }
    keeper->ended_count = 0;
    keeper->lane->acks_moved = true;
}

static void part_with_non_members(struct keeper *keeper, struct plan *plan) {
    size_t kept = 0;
    for (size_t i = 0; i < keeper->peer_count; i++) {
        struct peer *peer = &keeper->peers[i];
        ringcache__peer__control__free_unpacked(peer->report, NULL);
        peer->report = NULL;
        if (peer->channel->member >= 0) {
            plan->channels[peer->channel->member] = channel_retain(peer->channel);
            peer->in_agreed_round = true;
            keeper->peers[kept++] = *peer;
        } else {
            keeper->bereaved |= peer->in_agreed_round;
            keeper->ended =
                must_realloc(keeper->ended, (keeper->ended_count + 1) * sizeof(struct channel *));
            keeper->ended[keeper->ended_count++] = peer->channel;
        }
    }
    keeper->peer_count = kept;
    channels_end_paused(keeper->lane, NULL);
}

static void agree(struct keeper *keeper, struct plan *plan) {
    if (plan->standing != STANDING_CURRENT && keeper->finished_stamp) {
        log_warn(plan->standing == STANDING_OUTDATED
                     ? "the cluster went on without this node; it takes its slots back afresh"
                     : "nobody can tell whether this node's keys are current, so it drops them");
    }
    if (keeper->quorum && plan->view->count >= 2 * keeper->quorum) {
        log_warn("--quorum %u is not more than half of %u members, so both sides of a partition "
                 "may serve",
                 keeper->quorum, plan->view->count);
    }
    part_with_non_members(keeper, plan);
    mover_agree(&keeper->mover, plan, keeper->finished_stamp);
    if (plan->standing != STANDING_CURRENT) {
        settle_ended(keeper, plan);
    }
    if (plan->standing == STANDING_LOST && keeper->finished_stamp) {
        keeper->finished_stamp = 0;
        keeper->memory.count = 0;
    }
    keeper->agreed_stamp = plan->stamp;
    memory_add(&keeper->memory, plan->stamp);
    plan_free(keeper->agreed);
    keeper->agreed = plan;
    report_clear(&keeper->report);
    announce(keeper, plan, RINGCACHE__PEER__CONTROL__BODY_AGREE);
    enter(keeper, ROUND_AGREED);
}

static void publish_routes(const struct keeper *keeper, const struct plan *plan) {
    size_t size = keeper->node->config.slot_count * sizeof(uint16_t);
    struct routes *routes = must_calloc(1, sizeof *routes + size);
    routes->references = 1;
    routes->view = view_retain(plan->view);
    memcpy(routes->leaders, plan->leaders, size);
    node_publish_routes(keeper->node, routes);
}

void round_finish(struct keeper *keeper) {
    struct plan *plan = keeper->agreed;
    struct node *node = keeper->node;
    keeper->agreed = NULL;
    plan_free(keeper->finished);
    keeper->finished = plan;
    keeper->finished_stamp = plan->stamp;
    keeper->founding = plan->founding;
    keeper->bereaved = false;
    keeper->lease_ask_ms = 0;

    // This goes first, so that a peer has finished too before it sees what follows from the plan.
    announce(keeper, plan, RINGCACHE__PEER__CONTROL__BODY_START);
    mover_finish(&keeper->mover, plan);
    settle_ended(keeper, plan);
    node->cleared_epoch = plan->view->members[plan->view->self].stall_epoch;
    publish_routes(keeper, plan);
    tally_add(&node->rounds, 1);
    log_debug("round %llu finished with %u members", (unsigned long long)(plan->stamp >> 32),
              plan->view->count);
    if (keeper->stage == ROUND_AGREED) {
        enter(keeper, ROUND_FINISHED);
        node->settled_checksum = plan->view->checksum;
    } else {
        mover_suspend(&keeper->mover);
        keeper->spoiled = true;
    }
}

static bool all_agreed(const struct keeper *keeper) {
    for (size_t i = 0; i < keeper->peer_count; i++) {
        if (keeper->peers[i].agreed != keeper->agreed->stamp) {
            return false;
        }
    }
    return true;
}

static bool may_report(const struct keeper *keeper) {
    const struct view *view = keeper->view;
    int64_t from_ms = MAX_OF(lease_free_ms(keeper), keeper->next_report_ms);
    if (keeper->lane->now_ms < from_ms) {
        lane_due(keeper->lane, from_ms);
        return false;
    }
    return view->count >= keeper->quorum;
}

void round_advance(struct keeper *keeper) {
    if (keeper->lane->now_ms >= keeper->look_ms) {
        keeper->look_ms = INT64_MAX;
        keeper->has_news = true;
    }
    begin_if_needed(keeper);
    if (keeper->stage == ROUND_BEGUN && may_report(keeper)) {
        report_send(keeper);
        keeper->next_report_ms =
            keeper->lane->now_ms + (int64_t)keeper->view->count * REPORT_GAP_MS_PER_MEMBER;
        enter(keeper, ROUND_REPORTED);
    }
    if (keeper->stage == ROUND_REPORTED && keeper->has_news) {
        struct plan *plan = make_plan(keeper);
        if (plan) {
            agree(keeper, plan);
        }
    }
    if (keeper->stage == ROUND_AGREED && keeper->has_news && all_agreed(keeper)) {
        round_finish(keeper);
    }
    keeper->has_news = false;
    lane_due(keeper->lane, keeper->look_ms);
}
