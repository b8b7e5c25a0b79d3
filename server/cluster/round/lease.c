// Leases. They compare no clocks, and need only that clocks run at about the same rate.
#include "server/cluster/round/lease.h"

#include "common/util.h"
#include "server/cluster/round/quorum.h"

enum {
    LEASE_MS = 1500,   // from the asking
    PROMISE_MS = 1650, // from the granting; the excess allows for clocks that run 10% apart
    RENEW_MS = 250,
    NEW_MEMBER_MS = 2000, // without --quorum: how long a round may take to bring one in
    // As a partition heals, the first to make a quorum wait for the rest rather than outdate them.
    STRAGGLER_MS = 250,
};

static void send_lease(struct channel *channel, Ringcache__Peer__Coordination__BodyCase kind,
                       Ringcache__Peer__Lease lease) {
    Ringcache__Peer__Coordination message = RINGCACHE__PEER__COORDINATION__INIT;
    message.body_case = kind;
    message.lease_ask = &lease; // shares its place with lease_grant
    channel_queue_coordination(channel, &message);
}

static void limit_by_new_members(const struct reconfigurer *self) {
    int64_t until_ms = INT64_MAX;
    for (size_t i = 0; self->round.stage != ROUND_FINISHED && i < self->peer_count; i++) {
        const struct round_peer *peer = &self->peers[i];
        if (channel_is_paused(peer->channel) || peer->absent_id < self->past.finished_id) {
            continue;
        }
        // One that has served nobody cannot have made this node's keys stale, however long its
        // round takes. So no newcomer stops the others.
        if (!self->turn->view->members[peer->channel->member].is_idle) {
            until_ms = MIN_OF(until_ms, peer->met_ms + NEW_MEMBER_MS);
        }
    }
    if (until_ms != self->config.permit->lease_until_ms) {
        self->config.permit->lease_until_ms = until_ms;
    }
}

void lease_follow_quorum(struct reconfigurer *self) {
    struct permit *permit = self->config.permit;
    unsigned quorum =
        self->past.agreed_id ? self->past.quorum : quorum_highest_wanted(self->turn->view);
    if (quorum && !permit->quorum) {
        permit->lease_until_ms = 0; // it had one for ever
    }
    if (quorum != permit->quorum) {
        permit->quorum = quorum;
    }
    self->turn->quorum = quorum;
}

void lease_tick(struct reconfigurer *self) {
    struct turn *turn = self->turn;
    if (!self->turn->quorum) {
        limit_by_new_members(self);
    }
    if (!self->turn->quorum || !self->past.finished_id) {
        return;
    }
    if (turn->now_ms >= self->lease_ask_ms) {
        self->lease_ask_ms = turn->now_ms + RENEW_MS;
        Ringcache__Peer__Lease ask = RINGCACHE__PEER__LEASE__INIT;
        ask.asked_ms = turn->now_ms;
        ask.finished = self->past.finished_id;
        ask.cluster_epoch = self->past.cluster_epoch;
        for (size_t i = 0; i < self->peer_count; i++) {
            if (self->peers[i].channel->link) {
                send_lease(self->peers[i].channel, COORDINATION(LEASE_ASK), ask);
            }
        }
    }
    turn_due(turn, self->lease_ask_ms);
}

void lease_take_ask(struct reconfigurer *self, struct round_peer *peer,
                    const Ringcache__Peer__Lease *ask) {
    // A peer that may have been left out must first finish a later round, and learn what it lost.
    if (self->past.finished_id && ask->cluster_epoch == self->past.cluster_epoch &&
        ask->finished > peer->excluded_id) {
        peer->promised_until_ms = self->turn->now_ms + PROMISE_MS;
        send_lease(peer->channel, COORDINATION(LEASE_GRANT), *ask);
    }
}

// The lease lasts as long as the promises of enough peers to make a quorum with this node.
void lease_take_grant(struct reconfigurer *self, struct round_peer *peer,
                      const Ringcache__Peer__Lease *grant) {
    peer->lease_until_ms = MIN_OF(grant->asked_ms, self->turn->now_ms) + LEASE_MS;
    unsigned backers = 1;
    for (size_t i = 0; i < self->peer_count; i++) {
        backers += self->peers[i].lease_until_ms >= peer->lease_until_ms;
    }
    if (self->turn->quorum && backers >= self->turn->quorum &&
        peer->lease_until_ms > self->config.permit->lease_until_ms) {
        self->config.permit->lease_until_ms = peer->lease_until_ms;
    }
}

int64_t lease_promises_end_ms(const struct reconfigurer *self) {
    if (!self->turn->quorum) {
        return 0;
    }
    // The process that ran here before may have made promises too.
    int64_t free_ms = self->started_ms + PROMISE_MS;
    for (size_t i = 0; i < self->peer_count; i++) {
        if (channel_is_paused(self->peers[i].channel)) {
            free_ms = MAX_OF(free_ms, self->peers[i].promised_until_ms);
            free_ms = MAX_OF(free_ms, self->round.stage_ms + STRAGGLER_MS);
        }
    }
    return free_ms;
}
