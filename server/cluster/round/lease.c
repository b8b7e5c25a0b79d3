// Leases. They compare no clocks, and need only that clocks run at about the same rate.
#include "server/cluster/round/lease.h"

#include "common/util.h"
#include "server/cluster/state.h"

enum {
    LEASE_MS = 1500,   // from the asking
    PROMISE_MS = 1650, // from the granting; the excess allows for clocks that run 10% apart
    RENEW_MS = 250,
    MEETING_MS = 2000,
    // As a partition heals, the first to make a quorum wait for the rest rather than outdate them.
    STRAGGLER_MS = 250,
};

static void send_lease(struct channel *channel, Ringcache__Peer__Control__BodyCase kind,
                       Ringcache__Peer__Lease lease) {
    Ringcache__Peer__Control control = RINGCACHE__PEER__CONTROL__INIT;
    control.body_case = kind;
    control.lease_ask = &lease; // shares its place with lease_grant
    channel_queue_control(channel, &control);
}

static void limit_by_meetings(const struct keeper *keeper) {
    int64_t until_ms = INT64_MAX;
    for (size_t i = 0; keeper->stage != ROUND_FINISHED && i < keeper->peer_count; i++) {
        const struct peer *peer = &keeper->peers[i];
        if (peer->channel->member >= 0 && peer->absent >= keeper->finished_stamp) {
            until_ms = MIN_OF(until_ms, peer->met_ms + MEETING_MS);
        }
    }
    if (until_ms != keeper->node->lease_until_ms) {
        keeper->node->lease_until_ms = until_ms;
    }
}

void lease_tick(struct keeper *keeper) {
    struct cluster_worker *lane = keeper->lane;
    if (!keeper->quorum) {
        limit_by_meetings(keeper);
    }
    if (!keeper->quorum || !keeper->finished_stamp) {
        return;
    }
    if (lane->now_ms >= keeper->lease_ask_ms) {
        keeper->lease_ask_ms = lane->now_ms + RENEW_MS;
        Ringcache__Peer__Lease ask = RINGCACHE__PEER__LEASE__INIT;
        ask.asked_ms = lane->now_ms;
        ask.finished = keeper->finished_stamp;
        ask.founding = keeper->founding;
        for (size_t i = 0; i < keeper->peer_count; i++) {
            if (keeper->peers[i].channel->link) {
                send_lease(keeper->peers[i].channel, RINGCACHE__PEER__CONTROL__BODY_LEASE_ASK, ask);
            }
        }
    }
    lane_due(lane, keeper->lease_ask_ms);
}

void lease_take_ask(struct keeper *keeper, struct peer *peer, const Ringcache__Peer__Lease *ask) {
    // A peer that may have been left out must first finish a later round, and learn what it lost.
    if (keeper->finished_stamp && ask->founding == keeper->founding &&
        ask->finished > peer->barred) {
        peer->granted_until_ms = keeper->lane->now_ms + PROMISE_MS;
        send_lease(peer->channel, RINGCACHE__PEER__CONTROL__BODY_LEASE_GRANT, *ask);
    }
}

void lease_take_grant(struct keeper *keeper, struct peer *peer,
                      const Ringcache__Peer__Lease *grant) {
    peer->lease_until_ms = MIN_OF(grant->asked_ms, keeper->lane->now_ms) + LEASE_MS;
    unsigned backers = 1;
    for (size_t i = 0; i < keeper->peer_count; i++) {
        backers += keeper->peers[i].lease_until_ms >= peer->lease_until_ms;
    }
    if (backers >= keeper->quorum && peer->lease_until_ms > keeper->node->lease_until_ms) {
        keeper->node->lease_until_ms = peer->lease_until_ms;
    }
}

int64_t lease_free_ms(const struct keeper *keeper) {
    if (!keeper->quorum) {
        return 0;
    }
    // The process that ran here before may have made promises too.
    int64_t free_ms = keeper->started_ms + PROMISE_MS;
    for (size_t i = 0; i < keeper->peer_count; i++) {
        if (keeper->peers[i].channel->member < 0) {
            free_ms = MAX_OF(free_ms, keeper->peers[i].granted_until_ms);
            free_ms = MAX_OF(free_ms, keeper->stage_ms + STRAGGLER_MS);
        }
    }
    return free_ms;
}
