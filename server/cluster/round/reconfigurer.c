// The reconfigurer's peers, its incoming messages, and its turn.
#include "common/util.h"
#include "server/cluster/round/last_round.h"
#include "server/cluster/round/lease.h"
#include "server/cluster/round/planner.h"
#include "server/cluster/round/report.h"
#include "server/cluster/round/resume.h"
#include "server/cluster/round/round.h"

#include <assert.h>

// A leaving node stays this long after it has dropped out of the routes, to turn late operations
// away. A write that met a closed link would have an unknown outcome.
enum {
    LINGER_MS = 200
};

struct reconfigurer *reconfigurer_new(const struct reconfigurer_config *config) {
    struct reconfigurer *self = must_calloc(1, sizeof *self);
    self->config = *config;
    self->turn = config->replicator->turn;
    self->slots = config->replicator->slots;
    assert(self->turn->worker == 0);
    config->permit->cleared_epoch = -1;
    config->permit->lease_until_ms = self->turn->config->quorum ? 0 : INT64_MAX;
    config->permit->quorum = self->turn->config->quorum;
    ringcache__peer__report__init(&self->round.report);
    rebalancer_init(&self->rebalancer, config->replicator, &self->past.history);
    return self;
}

void reconfigurer_free(struct reconfigurer *self) {
    for (size_t i = 0; i < self->peer_count; i++) {
        ringcache__peer__coordination__free_unpacked(self->peers[i].report, NULL);
        channel_release(self->peers[i].channel);
    }
    for (size_t i = 0; i < self->fenced_count; i++) {
        channel_release(self->fenced[i]);
    }
    plan_free(self->agreed);
    plan_free(self->finished);
    plan_free(self->last);
    report_clear(&self->round.report);
    view_release(self->round.view);
    rebalancer_free(&self->rebalancer);
    free(self->fenced);
    free(self->peers);
    free(self);
}

static struct round_peer *find_peer(const struct reconfigurer *self, uint64_t id) {
    for (size_t i = 0; i < self->peer_count; i++) {
        if (self->peers[i].id == id) {
            return &self->peers[i];
        }
    }
    return NULL;
}

// A new session may have lost anything that the last one carried, so a round must follow.
void reconfigurer_meet(struct reconfigurer *self, struct channel *channel) {
    assert(channel->number == 0);
    struct round_peer *peer = find_peer(self, channel->peer_id);
    if (!peer) {
        self->peers = must_realloc(self->peers, (self->peer_count + 1) * sizeof *peer);
        peer = &self->peers[self->peer_count++];
        *peer = (struct round_peer){.id = channel->peer_id,
                                    .absent_id = self->past.agreed_id,
                                    .met_ms = self->turn->now_ms,
                                    .excluded_id = round_id(self->round.number, UINT32_MAX)};
    }
    channel_release(peer->channel);
    peer->channel = channel_retain(channel);
    ringcache__peer__coordination__free_unpacked(peer->report, NULL);
    peer->report = NULL;
    peer->agreed_id = 0;
    resume_meet(self, peer);
    self->had_peers = true;
    self->round.is_void = true;
}

static void take_order(struct reconfigurer *self, struct channel *channel,
                       const Ringcache__Peer__SlotOrder *order) {
    struct round *round = &self->round;
    bool is_current = round->stage == ROUND_FINISHED && !round->is_void;
    bool fits = self->finished && rebalancer_take_order(&self->rebalancer, self->finished,
                                                        is_current, channel, order);
    // An order from the last round may change what this node has reported for the next.
    bool has_reported = round->stage == ROUND_REPORTED || round->stage == ROUND_AGREED;
    round->is_void |= !fits || has_reported;
}

// A peer starts only when every member has agreed, so this node need not wait to hear that itself.
static void take_start(struct reconfigurer *self, const Ringcache__Peer__RoundId *start) {
    if (self->agreed && self->agreed->round_id == round_id(start->number, start->checksum)) {
        round_finish(self);
    }
}

bool reconfigurer_take_message(struct reconfigurer *self, struct channel *channel,
                               struct bytes input) {
    Ringcache__Peer__Coordination *message =
        ringcache__peer__coordination__unpack(NULL, input.size, input.data);
    if (!message) {
        return false;
    }
    struct round_peer *peer = find_peer(self, channel->peer_id);
    assert(peer && peer->channel == channel);
    bool valid = true;
    switch (message->body_case) {
    case COORDINATION(REPORT):
        valid = planner_report_is_valid(message->report, self->turn->config->slot_count);
        if (valid) {
            Ringcache__Peer__Coordination *older = peer->report;
            peer->report = message;
            message = older;
            self->round.has_news = true;
        }
        break;
    case COORDINATION(AGREE):
        peer->agreed_id = round_id(message->agree->number, message->agree->checksum);
        self->round.has_news = true;
        break;
    case COORDINATION(START):
        take_start(self, message->start);
        break;
    case COORDINATION(ORDER):
        take_order(self, channel, message->order);
        break;
    case COORDINATION(LEASE_ASK):
        lease_take_ask(self, peer, message->lease_ask);
        break;
    case COORDINATION(LEASE_GRANT):
        lease_take_grant(self, peer, message->lease_grant);
        break;
    case COORDINATION(CLAIM):
        resume_take_claim(peer, message->claim);
        break;
    default:
        break;
    }
    ringcache__peer__coordination__free_unpacked(message, NULL);
    return valid;
}

static bool is_in_routes(const struct reconfigurer *self) {
    for (unsigned slot = 0; slot < self->turn->config->slot_count; slot++) {
        if (self->finished->owners[slot] == self->finished->view->self) {
            return true;
        }
    }
    return false;
}

static bool is_drained(struct reconfigurer *self) {
    struct turn *turn = self->turn;
    struct round *round = &self->round;
    if (turn_is_aside(turn) || !ring_holder_count(round->view->ring)) {
        return true; // the others have gone on without this node, or everyone is leaving
    }
    if (!resume_is_settled(self)) {
        return true; // it has been in no round, and keeps its save for the next start
    }
    if (round->stage != ROUND_FINISHED || self->slots->held) {
        return false;
    }
    if (is_in_routes(self)) {
        round->is_void = true; // the next round takes this node out of them
        turn_due(turn, turn->now_ms);
        return false;
    }
    if (turn->now_ms < round->stage_ms + LINGER_MS) {
        turn_due(turn, round->stage_ms + LINGER_MS);
        return false;
    }
    return true;
}

static void note_departure(struct reconfigurer *self) {
    struct round_status *status = self->config.status;
    bool drained = is_drained(self);
    status->departure = last_round_is_possible(self) ? DEPARTURE_CLOSING
                        : drained                    ? DEPARTURE_DRAINED
                                                     : DEPARTURE_NOT_YET;
    status->drained = drained;
    if (self->last) {
        turn_due(self->turn, self->turn->now_ms);
    } else {
        last_round_ask(self);
    }
}

void reconfigurer_tick(struct reconfigurer *self) {
    struct round_status *status = self->config.status;
    atomic_store_explicit(&status->now_ms, self->turn->now_ms, memory_order_relaxed);
    if (!self->started_ms) {
        self->started_ms = self->turn->now_ms;
    }
    const struct view *view = self->turn->view;
    if (self->last) {
        status->departure = last_round_is_over(self) ? DEPARTURE_CLOSED : DEPARTURE_CLOSING;
        return;
    }
    resume_tick(self);
    if (!view) {
        return;
    }
    lease_follow_quorum(self);
    round_advance(self);
    if (self->round.stage == ROUND_FINISHED) {
        rebalancer_tick(&self->rebalancer, self->finished);
    }
    bool at_rest = self->round.stage == ROUND_FINISHED && rebalancer_is_idle(&self->rebalancer);
    atomic_store_explicit(&status->at_rest_checksum, at_rest ? view->checksum : 0,
                          memory_order_relaxed);
    lease_tick(self);
    if (view->members[view->self].leaving) {
        note_departure(self);
    }
}

const struct plan *reconfigurer_last_plan(const struct reconfigurer *self, bool *had_peers) {
    assert(self->last);
    *had_peers = self->had_peers;
    return self->last;
}
