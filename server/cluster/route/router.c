// Decides where and when each of a client's operations runs.
#include "server/cluster/route/router.h"

#include "common/util.h"
#include "server/cluster/link/channels.h"
#include "server/cluster/route/forward.h"
#include "server/cluster/route/serve.h"
#include "server/cluster/state.h"

enum {
    RETRY_MIN_MS = 1,
    RETRY_MAX_MS = 20,
    EXPIRY_CHECK_MS = 100
};

int64_t router_deadline_ms(const struct cluster_worker *lane, const struct op *op) {
    // Time spent waiting for the client to read does not count.
    return MAX_OF(route_of(op)->started_ms, op->flow->resumed_ms) +
           lane->node->config.request_timeout_ms;
}

void router_find_forwarders(struct cluster_worker *lane) {
    const struct view *view = lane->routes ? lane->routes->view : NULL;
    for (unsigned m = 0; view && m < view->count; m++) {
        lane->forwarders[m] = channels_find(lane, view->members[m].id, lane->index);
    }
}

void router_follow_routes(struct cluster_worker *lane) {
    memcpy(lane->destinations, lane->routes->leaders, (lane->slot_mask + 1) * sizeof(uint16_t));
    lane->forwarders =
        must_realloc(lane->forwarders, lane->routes->view->count * sizeof(struct channel *));
    router_find_forwarders(lane);
    lane->retry_ms = lane->now_ms;
}

// Within a round a slot moves at most once, from its leader to its owner on the ring.
static void try_other_end(struct cluster_worker *lane, unsigned slot) {
    const struct routes *routes = lane->routes;
    if (lane->destinations[slot] != routes->leaders[slot]) {
        lane->destinations[slot] = routes->leaders[slot];
    } else if (ring_holder_count(routes->view->ring)) {
        lane->destinations[slot] = ring_holders(routes->view->ring, slot)[0];
    }
}

static void enqueue(struct cluster_worker *lane, struct op *op, enum op_stage stage) {
    if (!route_of(op)->queued) {
        order_append(&lane->order, op);
    }
    route_of(op)->stage = (uint8_t)stage;
}

static void park(struct cluster_worker *lane, struct op *op) {
    enqueue(lane, op, OP_STAGE_PARKED);
    // A handover takes a round trip and a failover much longer, so the pauses grow.
    int64_t pause_ms =
        MIN_OF(RETRY_MIN_MS + (lane->now_ms - route_of(op)->started_ms) / 8, RETRY_MAX_MS);
    if (!lane->parked || lane->now_ms + pause_ms < lane->retry_ms) {
        lane->retry_ms = lane->now_ms + pause_ms;
    }
    route_of(op)->next = NULL;
    *lane->parked_end = op;
    lane->parked_end = &route_of(op)->next;
}

// Takes an operation out of its chain. Unless it waits for its copies, it is done.
static void resolve(struct cluster_worker *lane, struct op *op) {
    if (route_of(op)->queued) {
        order_remove(&lane->order, op);
    }
    if (!route_of(op)->acks_due) {
        op->flow->done(op);
    }
}

static void fail(struct cluster_worker *lane, struct op *op, enum op_status status) {
    serve_set_status(op, route_of(op)->recalled && serve_changes_data(op) ? OP_OUTCOME_UNKNOWN
                                                                          : status);
    resolve(lane, op);
}

// Asks for room for a large reply. Returns true if the operation may run again now.
static bool ask_for_room(struct cluster_worker *lane, struct op *op, int64_t size_bytes) {
    size_t size = (size_t)MAX_OF(size_bytes, 0);
    enum flow_admission admission =
        size > route_of(op)->room_bytes ? op->flow->admit(op, size) : FLOW_REFUSE;
    if (admission == FLOW_ADMIT) {
        route_of(op)->room_bytes = size;
    } else if (admission == FLOW_WAIT) {
        enqueue(lane, op, OP_STAGE_HELD);
        route_of(op)->next = op->flow->held;
        op->flow->held = op;
        op->result.number = size_bytes;
    } else {
        fail(lane, op, OP_REPLY_TOO_LARGE);
    }
    return admission == FLOW_ADMIT;
}

// Returns false if the operation is still to be routed.
static bool run_here(struct cluster_worker *lane, struct op *op) {
    enum bounce bounce = serve(lane, op);
    while (bounce == BOUNCE_NEEDS_ROOM) {
        if (!ask_for_room(lane, op, op->result.number)) {
            return true;
        }
        bounce = serve(lane, op);
    }
    if (bounce == BOUNCE_NONE) {
        tally_add(&lane->local_ops, op_has_key(op));
        resolve(lane, op);
    }
    return bounce == BOUNCE_NONE;
}

static struct channel *find_owner(struct cluster_worker *lane, unsigned slot) {
    if (!lane->routes || slot_role(lane->node, slot) == SLOT_OWNER) {
        return NULL;
    }
    if (lane->destinations[slot] == lane->routes->view->self) {
        try_other_end(lane, slot);
    }
    struct channel *channel = lane->forwarders[lane->destinations[slot]];
    // A write that waits here for a link can still go to the next owner.
    return channel && channel->link && channel_has_room(channel, CHANNEL_BACKLOG_BYTES) ? channel
                                                                                        : NULL;
}

// A write stays behind a read that is in flight, because the read may have to be sent again.
static bool may_follow(const struct op *before, const struct op *op,
                       const struct channel *channel) {
    return route_of(before)->stage == OP_STAGE_SENT && route_of(before)->channel == channel &&
           forward_can_follow(channel, before) &&
           (serve_may_repeat(op) || !serve_may_repeat(before));
}

static void dispatch(struct cluster_worker *lane, struct op *op) {
    const struct op *before =
        route_of(op)->queued ? route_of(op)->before : order_tail(&lane->order, op);
    if (!before && slot_is_open(lane->node, op->key.slot) && run_here(lane, op)) {
        return;
    }
    struct channel *channel = find_owner(lane, op->key.slot);
    if (before && !may_follow(before, op, channel)) {
        enqueue(lane, op, OP_STAGE_BEHIND);
    } else if (lane_lacks_quorum(lane)) {
        fail(lane, op, OP_NO_QUORUM);
    } else if (lane->now_ms >= router_deadline_ms(lane, op)) {
        fail(lane, op, OP_UNAVAILABLE);
    } else if (!channel) {
        park(lane, op);
    } else if (forward_send(channel, op, before)) {
        tally_add(&lane->forwarded_ops, op_has_key(op) && !route_of(op)->bounced);
        enqueue(lane, op, OP_STAGE_SENT);
    } else {
        fail(lane, op, OP_NO_MEMORY);
    }
}

// Dispatches `op`, if it is behind another, and as many after it as can go.
static void advance(struct cluster_worker *lane, struct op *op) {
    while (op && route_of(op)->stage == OP_STAGE_BEHIND) {
        struct op *after = route_of(op)->after;
        dispatch(lane, op);
        const struct op *before = after ? route_of(after)->before : NULL;
        op = before && route_of(before)->stage != OP_STAGE_SENT ? NULL : after;
    }
}

static void retry(struct cluster_worker *lane, struct op *op) {
    route_of(op)->stage = OP_STAGE_BEHIND;
    advance(lane, op);
}

void router_answered(struct cluster_worker *lane, struct op *op) {
    struct op *after = route_of(op)->after;
    resolve(lane, op);
    advance(lane, after);
}

static void fail_and_advance(struct cluster_worker *lane, struct op *op, enum op_status status) {
    struct op *after = route_of(op)->after;
    fail(lane, op, status);
    advance(lane, after);
}

void router_recall(struct cluster_worker *lane, struct op *op, bool overdue) {
    route_of(op)->recalled = true;
    if (overdue || op_row(op)->target == OP_ON_MEMBER || !serve_may_repeat(op)) {
        fail_and_advance(lane, op, OP_UNAVAILABLE);
    } else {
        park(lane, op);
        lane->retry_ms = lane->now_ms;
    }
}

static void retry_with_room(struct cluster_worker *lane, struct op *op, int64_t size_bytes) {
    struct op *after = route_of(op)->after;
    if (ask_for_room(lane, op, size_bytes)) {
        retry(lane, op);
    } else {
        advance(lane, after);
    }
}

void router_bounced(struct cluster_worker *lane, struct op *op, enum bounce bounce,
                    int64_t size_bytes) {
    unsigned slot = op->key.slot;
    bool first = !route_of(op)->bounced;
    route_of(op)->bounced = true;
    if (bounce == BOUNCE_ELSEWHERE &&
        lane->forwarders[lane->destinations[slot]] == route_of(op)->channel) {
        try_other_end(lane, slot);
    }
    if (bounce == BOUNCE_NEEDS_ROOM) {
        retry_with_room(lane, op, size_bytes);
    } else if (bounce == BOUNCE_NO_MEMORY) {
        fail_and_advance(lane, op, OP_NO_MEMORY);
    } else if (bounce == BOUNCE_BEHIND || (bounce == BOUNCE_ELSEWHERE && first)) {
        retry(lane, op);
    } else {
        park(lane, op);
    }
}

void cluster_resume(struct cluster_worker *lane, struct flow *flow) {
    struct op *oldest = NULL;
    while (flow->held) {
        struct op *op = flow->held;
        flow->held = route_of(op)->next;
        route_of(op)->next = oldest;
        oldest = op;
        flow->resumed_ms = lane->now_ms;
    }
    for (struct op *op = oldest, *next; op; op = next) {
        next = route_of(op)->next;
        retry_with_room(lane, op, op->result.number);
    }
}

static void ask(struct cluster_worker *lane, struct op *op) {
    struct channel *channel = channels_find(lane, op->version, lane->index);
    if (op->version == lane->node->config.id) {
        serve_question(lane, op);
        op->flow->done(op);
    } else if (!channel || !channel->link || !forward_send(channel, op, NULL)) {
        fail(lane, op, OP_UNAVAILABLE);
    }
}

static void prepare(struct cluster_worker *lane, struct op *op) {
    *route_of(op) = (struct op_route){.started_ms = lane->now_ms, .room_bytes = op->limit_bytes};
    bool keyed = op_has_key(op);
    op->key.slot = (keyed ? ring_slot_of(op->key.bytes) : op->key.slot) & lane->slot_mask;
    serve_prepare(lane, op);
}

void cluster_submit(struct cluster_worker *lane, struct op *const *ops, size_t count) {
    for (size_t start = 0; start < count; start += SERVE_BATCH) {
        size_t end = MIN_OF(count, start + SERVE_BATCH);
        for (size_t i = start; i < end; i++) {
            prepare(lane, ops[i]);
        }
        serve_prefetch(lane, ops + start, end - start);
        for (size_t i = start; i < end; i++) {
            if (op_row(ops[i])->target == OP_ON_MEMBER) {
                ask(lane, ops[i]);
            } else {
                dispatch(lane, ops[i]);
            }
        }
    }
}

void router_tick(struct cluster_worker *lane) {
    if (lane->parked && lane->now_ms >= lane->retry_ms) {
        struct op *op = lane->parked;
        lane->parked = NULL;
        lane->parked_end = &lane->parked;
        for (struct op *next; op; op = next) {
            next = route_of(op)->next;
            retry(lane, op);
        }
    }
    if (lane->now_ms >= lane->expiry_check_ms) {
        lane->expiry_check_ms = lane->now_ms + EXPIRY_CHECK_MS;
        for (size_t i = 0; i < lane->channel_count; i++) {
            // No round will end a channel while there is no quorum, so nothing waits for one.
            bool hopeless = lane->channels[i]->member < 0 && lane_lacks_quorum(lane);
            forward_recall(lane->channels[i], hopeless ? RECALL_ALL : RECALL_OVERDUE);
        }
    }
    for (size_t i = 0; i < lane->channel_count; i++) {
        if (lane->channels[i]->flights.oldest_id != lane->channels[i]->flights.next_id) {
            lane_due(lane, lane->expiry_check_ms);
            break;
        }
    }
}
