// The keeper's peers, its incoming messages, and its turn.
#include "common/util.h"
#include "server/cluster/round/lease.h"
#include "server/cluster/round/report.h"
#include "server/cluster/round/round.h"
#include "server/cluster/state.h"

// A leaving node stays this long after it has dropped out of the routes, to turn late operations
// away. A write that met a closed link would have an unknown outcome.
enum {
    LINGER_MS = 200
};

struct keeper *keeper_new(struct cluster_worker *lane) {
    struct keeper *keeper = must_calloc(1, sizeof *keeper);
    keeper->node = lane->node;
    keeper->lane = lane;
    keeper->quorum = lane->node->config.quorum;
    ringcache__peer__report__init(&keeper->report);
    mover_init(&keeper->mover, lane);
    return keeper;
}

void keeper_free(struct keeper *keeper) {
    for (size_t i = 0; i < keeper->peer_count; i++) {
        ringcache__peer__control__free_unpacked(keeper->peers[i].report, NULL);
        channel_release(keeper->peers[i].channel);
    }
    for (size_t i = 0; i < keeper->ended_count; i++) {
        channel_release(keeper->ended[i]);
    }
    plan_free(keeper->agreed);
    plan_free(keeper->finished);
    report_clear(&keeper->report);
    view_release(keeper->view);
    mover_free(&keeper->mover);
    free(keeper->ended);
    free(keeper->peers);
    free(keeper);
}

static struct peer *find_peer(const struct keeper *keeper, uint64_t id) {
    for (size_t i = 0; i < keeper->peer_count; i++) {
        if (keeper->peers[i].id == id) {
            return &keeper->peers[i];
        }
    }
    return NULL;
}

void keeper_meet(struct keeper *keeper, struct channel *channel) {
    struct peer *peer = find_peer(keeper, channel->peer_id);
    if (!peer) {
        keeper->peers = must_realloc(keeper->peers, (keeper->peer_count + 1) * sizeof *peer);
        peer = &keeper->peers[keeper->peer_count++];
        *peer = (struct peer){.id = channel->peer_id,
                              .absent = keeper->agreed_stamp,
                              .met_ms = keeper->lane->now_ms,
                              .barred = round_stamp(keeper->number, UINT32_MAX)};
    }
    channel_release(peer->channel);
    peer->channel = channel_retain(channel);
    ringcache__peer__control__free_unpacked(peer->report, NULL);
    peer->report = NULL;
    peer->agreed = 0;
    keeper->spoiled = true;
}

void keeper_broadcast(const struct keeper *keeper, const struct view *view,
                      const Ringcache__Peer__Control *control) {
    struct buf message = {0};
    frame_put_message(&message, FRAME_CONTROL, &control->base);
    for (size_t i = 0; i < keeper->peer_count; i++) {
        if (view_find(view, keeper->peers[i].id) >= 0) {
            channel_queue(keeper->peers[i].channel, &message);
        }
    }
    buf_free(&message);
}

bool keeper_remembers(const struct keeper *keeper, uint64_t stamp) {
    return memory_has(&keeper->memory, stamp);
}

static void take_order(struct keeper *keeper, struct channel *channel,
                       const Ringcache__Peer__SlotOrder *order) {
    bool current = keeper->stage == ROUND_FINISHED && !keeper->spoiled;
    bool fits = keeper->finished &&
                mover_take_order(&keeper->mover, keeper->finished, current, channel, order);
    // An order from the last round may change what this node has reported for the next.
    keeper->spoiled |= !fits || (keeper->stage != ROUND_FINISHED && keeper->stage != ROUND_BEGUN);
}

bool keeper_take_control(struct keeper *keeper, struct channel *channel,
                         Ringcache__Peer__Control *control) {
    struct peer *peer = find_peer(keeper, channel->peer_id);
    bool valid = true;
    switch (control->body_case) {
    case RINGCACHE__PEER__CONTROL__BODY_REPORT:
        valid = plan_report_is_valid(control->report, keeper->node->config.slot_count);
        if (valid) {
            Ringcache__Peer__Control *older = peer->report;
            peer->report = control;
            control = older;
            keeper->has_news = true;
        }
        break;
    case RINGCACHE__PEER__CONTROL__BODY_AGREE:
        peer->agreed = round_stamp(control->agree->number, control->agree->checksum);
        keeper->has_news = true;
        break;
    case RINGCACHE__PEER__CONTROL__BODY_START:
        if (keeper->agreed && keeper->agreed->stamp ==
                                  round_stamp(control->start->number, control->start->checksum)) {
            round_finish(keeper);
        }
        break;
    case RINGCACHE__PEER__CONTROL__BODY_ORDER:
        take_order(keeper, channel, control->order);
        break;
    case RINGCACHE__PEER__CONTROL__BODY_LEASE_ASK:
        lease_take_ask(keeper, peer, control->lease_ask);
        break;
    case RINGCACHE__PEER__CONTROL__BODY_LEASE_GRANT:
        lease_take_grant(keeper, peer, control->lease_grant);
        break;
    default:
        break;
    }
    ringcache__peer__control__free_unpacked(control, NULL);
    return valid;
}

static bool leads_any(const struct keeper *keeper) {
    for (unsigned slot = 0; slot < keeper->node->config.slot_count; slot++) {
        if (keeper->finished->leaders[slot] == keeper->finished->view->self) {
            return true;
        }
    }
    return false;
}

static bool is_drained(struct keeper *keeper) {
    struct cluster_worker *lane = keeper->lane;
    if (!ring_holder_count(keeper->view->ring)) {
        return true; // everyone is leaving
    }
    if (keeper->stage != ROUND_FINISHED || keeper->node->slots_held) {
        return false;
    }
    if (leads_any(keeper)) {
        keeper->spoiled = true; // the next round takes this node out of the routes
        lane_due(lane, lane->now_ms);
        return false;
    }
    if (lane->now_ms < keeper->stage_ms + LINGER_MS) {
        lane_due(lane, keeper->stage_ms + LINGER_MS);
        return false;
    }
    return true;
}

void keeper_tick(struct keeper *keeper) {
    if (!keeper->started_ms) {
        keeper->started_ms = keeper->lane->now_ms;
    }
    if (!keeper->lane->view) {
        return;
    }
    round_advance(keeper);
    if (keeper->stage == ROUND_FINISHED) {
        mover_tick(&keeper->mover, keeper->finished);
    }
    lease_tick(keeper);
    if (keeper->view->members[keeper->view->self].leaving) {
        keeper->node->drained = is_drained(keeper);
    }
}
