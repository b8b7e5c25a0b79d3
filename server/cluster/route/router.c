// Decides where and when each of a client's operations runs.
#include "server/cluster/route/router.h"

#include "common/util.h"
#include "server/cluster/route/destinations.h"
#include "server/cluster/route/group.h"
#include "server/cluster/route/serve.h"
#include "server/command/mc_op.h"

enum {
    RETRY_MIN_MS = 1,
    RETRY_MAX_MS = 20,
    PATIENCE_MS = 250, // see HINT_IMPATIENT
    DEADLINE_CHECK_MS = 100
};

int64_t router_deadline_ms(const struct router *router, const struct op *op) {
    // Time spent waiting for the client to read does not count.
    return MAX_OF(route_of(op)->started_ms, op->flow->resumed_ms) +
           router->turn->config->request_timeout_ms;
}

void router_init(struct router *router, struct channels *channels, struct endpoint *endpoint,
                 struct replicator *replicator) {
    router->turn = channels->turn;
    router->channels = channels;
    router->endpoint = endpoint;
    router->replicator = replicator;
    router->slots = replicator->slots;
    router->store = replicator->slots->store;
    router->slot_mask = router->turn->config->slot_count - 1;
    router->parked_end = &router->parked;
    writes_init(&router->writes);
    router->destinations = must_calloc(router->turn->config->slot_count, sizeof(uint16_t));
}

void router_free(struct router *router) {
    acks_free(router);
    coordinators_free(router);
    for (size_t i = 0; i < router->channels->count; i++) {
        forwarder_free(forwarder_of(router->channels->live[i]));
    }
    for (struct op *op = router->spare_ops, *next; op; op = next) {
        next = route_of(op)->next;
        free(op);
    }
    writes_free(&router->writes);
    buf_free(&router->outcome);
    buf_free(&router->reply);
    blob_pool_free(&router->blobs);
    routes_release(router->routes);
    free(router->forwarders);
    free(router->destinations);
}

static void enqueue(struct router *router, struct op *op, enum op_stage stage) {
    if (!route_of(op)->chained) {
        chains_append(&router->chains, op);
    }
    route_of(op)->stage = stage;
    // One that has certainly not run may wait long, and need not hold the watermark back.
    if (stage != OP_STAGE_SENT && !route_of(op)->recalled) {
        writes_release(&router->writes, op);
    }
}

static void park_for(struct router *router, struct op *op, int64_t pause_ms) {
    enqueue(router, op, OP_STAGE_PARKED);
    pause_ms = MIN_OF(MAX_OF(pause_ms, RETRY_MIN_MS), RETRY_MAX_MS);
    if (!router->parked || router->turn->now_ms + pause_ms < router->retry_ms) {
        router->retry_ms = router->turn->now_ms + pause_ms;
    }
    route_of(op)->next = NULL;
    *router->parked_end = op;
    router->parked_end = &route_of(op)->next;
}

// A handover takes a round trip and a failover much longer, so the pauses grow.
static void park(struct router *router, struct op *op) {
    park_for(router, op, RETRY_MIN_MS + (router->turn->now_ms - route_of(op)->started_ms) / 8);
}

// Unlike the others that are parked, it is not tried again sooner.
static void wait_for_key(struct router *router, struct op *op, int64_t pause_ms) {
    park_for(router, op, pause_ms);
    route_of(op)->waits_for_key = true;
    op->result.number = router->turn->now_ms + MIN_OF(MAX_OF(pause_ms, 0), RETRY_MAX_MS);
}

// It has not run: either no owner could run it, or its owner has said so, and has kept that as its
// receipt.
static void coordinate(struct router *router, struct op *op) {
    route_of(op)->recalled = false;
    enqueue(router, op, OP_STAGE_COORDINATED);
    tally_add(&router->coordinated_ops, 1);
    coordinators_add(router, op);
}

// Takes an operation out of its chain. Unless it waits for its copies, it is done.
static void resolve(struct router *router, struct op *op) {
    if (route_of(op)->chained) {
        chains_remove(&router->chains, op);
    }
    if (!route_of(op)->acks_due) {
        if (route_of(op)->sequence) {
            writes_release(&router->writes, op);
        }
        op->flow->done(op);
    }
}

static void fail(struct router *router, struct op *op, enum op_status status) {
    group_set_status(op, route_of(op)->recalled && group_changes_data(op) ? OP_OUTCOME_UNKNOWN
                                                                          : status);
    resolve(router, op);
}

// Asks for room for a large reply. Returns true if the operation may run again now.
static bool ask_for_room(struct router *router, struct op *op, int64_t size_bytes) {
    size_t size = (size_t)MAX_OF(size_bytes, 0);
    enum flow_admission admission =
        size > route_of(op)->room_bytes ? op->flow->admit(op, size) : FLOW_REFUSE;
    if (admission == FLOW_ADMIT) {
        route_of(op)->room_bytes = size;
        turn_note_bytes(router->turn, size);
    } else if (admission == FLOW_WAIT) {
        enqueue(router, op, OP_STAGE_STALLED);
        route_of(op)->next = op->flow->stalled;
        op->flow->stalled = op;
        op->result.number = size_bytes;
    } else {
        fail(router, op, OP_REPLY_TOO_LARGE);
    }
    return admission == FLOW_ADMIT;
}

// Returns false if the operation is still to be routed.
static bool run_here(struct router *router, struct op *op) {
    route_of(op)->hints &= ~(unsigned)HINT_AFTER_WRITE; // it is first in its chain now
    enum bounce bounce = serve(router, op);
    while (bounce == BOUNCE_NEEDS_ROOM) {
        if (!ask_for_room(router, op, op->result.number)) {
            return true;
        }
        bounce = serve(router, op);
    }
    if (bounce == BOUNCE_NONE) {
        tally_add(&router->local_ops, op_has_key(op));
        resolve(router, op);
    } else if (bounce == BOUNCE_COORDINATE) {
        coordinate(router, op);
    } else if (bounce == BOUNCE_HELD && router->turn->now_ms < router_deadline_ms(router, op)) {
        wait_for_key(router, op, op->result.number);
    } else {
        return false;
    }
    return true;
}

// Whether `op` may be sent while the one before it is unanswered: only down the same channel, and
// in the same round, within which the owner cannot have lost the first and yet run the second. A
// write stays behind a read that is in flight, because the read may have to run again.
static bool may_follow(const struct op *before, const struct op *op,
                       const struct forwarder *owner) {
    const struct op_route *ahead = route_of(before);
    return owner && ahead->stage == OP_STAGE_SENT && ahead->channel == owner->channel &&
           ahead->round == owner->router->routes->round_number &&
           forwarder_can_follow(owner, before) &&
           (!group_changes_data(op) || !group_may_repeat(before));
}

// For an operation that may have run.
static bool may_send_again(const struct router *router, const struct op *op) {
    // A flush may go again with no id, as it must while some member keeps no receipts.
    return writes_can_repeat(&router->writes, op, router->turn->now_ms) ||
           (group_may_repeat(op) && !route_of(op)->sequence &&
            !(route_of(op)->hints & HINT_MUST_HAVE_RUN));
}

// Whether a member of release 0.1 could not run it. That release refuses what only the default of
// --max-value allows, so for as long as it owns some keys, every key does.
static bool awaits_upgrade(const struct router *router, const struct op *op) {
    const struct node_config *config = router->turn->config;
    for (size_t i = 0; router->slots->is_upgrading && i <= op->group_rest; i++) {
        size_t size = op[i].value.size;
        if (op_is_new(&op[i]) ||
            (size > config->usual_value_bytes && size <= config->max_value_bytes)) {
            return true;
        }
    }
    return false;
}

// Takes an operation to its next stage: see op_route.h. Only the first of a chain runs here or is
// coordinated. Any other is sent if it cannot overtake the one before it, and otherwise waits.
static void dispatch(struct router *router, struct op *op) {
    struct op_route *route = route_of(op);
    if (route->recalled && !may_send_again(router, op)) {
        fail(router, op, OP_UNAVAILABLE);
        return;
    }
    const struct op *before = route->chained ? route->before : chains_tail(&router->chains, op);
    if (route->needs_coordinator) {
        if (before) {
            enqueue(router, op, OP_STAGE_BEHIND);
        } else {
            coordinate(router, op);
        }
        return;
    }
    if (!before && awaits_upgrade(router, op)) {
        fail(router, op, OP_UPGRADING);
        return;
    }
    if (router->writes.enabled) {
        writes_number(&router->writes, op);
    }
    if (!before && slot_role(router->slots, op->key.slot) == SLOT_OWNER && run_here(router, op)) {
        return;
    }
    struct forwarder *owner = destinations_find_owner(router, op->key.slot);
    if (before && (!may_follow(before, op, owner) || awaits_upgrade(router, op))) {
        enqueue(router, op, OP_STAGE_BEHIND);
    } else if (turn_is_cut_off(router->turn)) {
        fail(router, op, turn_is_aside(router->turn) ? OP_SET_ASIDE : OP_NO_QUORUM);
    } else if (router->turn->now_ms >= router_deadline_ms(router, op)) {
        fail(router, op, OP_UNAVAILABLE);
    } else if (!owner) {
        park(router, op);
    } else if (forwarder_send(owner, op, before)) {
        tally_add(&router->forwarded_ops, op_has_key(op) && !route->bounced);
        enqueue(router, op, OP_STAGE_SENT);
    } else {
        fail(router, op, OP_NO_MEMORY);
    }
}

// Dispatches `op`, if it is behind another, and as many after it as can go.
static void advance(struct router *router, struct op *op) {
    while (op && route_of(op)->stage == OP_STAGE_BEHIND) {
        struct op *after = route_of(op)->after;
        if (router->turn->now_ms - route_of(op)->started_ms >= PATIENCE_MS) {
            route_of(op)->hints |= HINT_IMPATIENT;
        }
        dispatch(router, op);
        const struct op *before = after ? route_of(after)->before : NULL;
        op = before && route_of(before)->stage != OP_STAGE_SENT ? NULL : after;
    }
}

static void retry(struct router *router, struct op *op) {
    route_of(op)->stage = OP_STAGE_BEHIND;
    advance(router, op);
}

void router_answered(struct router *router, struct op *op) {
    struct op *after = route_of(op)->after;
    resolve(router, op);
    advance(router, after);
}

static void fail_and_advance(struct router *router, struct op *op, enum op_status status) {
    struct op *after = route_of(op)->after;
    fail(router, op, status);
    advance(router, after);
}

void router_recall(struct router *router, struct op *op, bool overdue) {
    route_of(op)->recalled = true;
    if (overdue || op_row(op)->target == OP_ON_MEMBER || !may_send_again(router, op)) {
        fail_and_advance(router, op, OP_UNAVAILABLE);
    } else {
        park(router, op);
        router->retry_ms = router->turn->now_ms;
    }
}

// The copy's channel failed, or this node was cut off. If the write is in the history that goes on,
// its receipt is too, and the slot's owner confirms it once all copies have it.
void router_copies_answered(struct router *router, struct op *op) {
    struct op_route *route = route_of(op);
    if (!route->unconfirmed) {
        resolve(router, op);
        return;
    }
    // A read that claimed an item has left its chain, so run again it would see the writes behind
    // it. What it read stands, but the claim may be lost, and another client may then win.
    if (!group_changes_data(op)) {
        for (size_t i = 0; i <= op->group_rest; i++) {
            mc_give_up_win(&op[i]);
        }
        resolve(router, op);
        return;
    }
    route->unconfirmed = false;
    route->recalled = true;
    route->hints |= HINT_MUST_HAVE_RUN;
    group_set_status(op, OP_OUTCOME_UNKNOWN);
    if (may_send_again(router, op)) {
        park(router, op);
    } else {
        resolve(router, op);
    }
}

static void retry_with_room(struct router *router, struct op *op, int64_t size_bytes) {
    struct op *after = route_of(op)->after;
    if (ask_for_room(router, op, size_bytes)) {
        retry(router, op);
    } else {
        advance(router, after);
    }
}

void router_bounced(struct router *router, struct op *op, enum bounce bounce, int64_t number) {
    bool first = !route_of(op)->bounced;
    route_of(op)->bounced = true;
    route_of(op)->recalled |= bounce == BOUNCE_UNCONFIRMED;
    if (bounce == BOUNCE_ELSEWHERE) {
        destinations_rule_out(router, op->key.slot, forwarder_of(route_of(op)->channel));
    }
    if (bounce == BOUNCE_NEEDS_ROOM) {
        retry_with_room(router, op, number);
    } else if (bounce == BOUNCE_HELD) {
        wait_for_key(router, op, number);
    } else if (bounce == BOUNCE_COORDINATE) {
        coordinate(router, op);
    } else if (bounce == BOUNCE_NO_MEMORY) {
        fail_and_advance(router, op, OP_NO_MEMORY);
    } else if (bounce == BOUNCE_BEHIND || (bounce == BOUNCE_ELSEWHERE && first)) {
        retry(router, op);
    } else {
        park(router, op);
    }
}

void router_resume(struct router *router, struct flow *flow) {
    struct op *oldest = NULL;
    while (flow->stalled) {
        struct op *op = flow->stalled;
        flow->stalled = route_of(op)->next;
        route_of(op)->next = oldest;
        oldest = op;
        flow->resumed_ms = router->turn->now_ms;
    }
    for (struct op *op = oldest, *next; op; op = next) {
        next = route_of(op)->next;
        retry_with_room(router, op, op->result.number);
    }
}

// A question is for one member, whose id is in `version`. It joins no chain, and is sent only once.
static void ask(struct router *router, struct op *op) {
    struct forwarder *member = destinations_find_member(router, op->version);
    if (op->version == router->turn->config->id) {
        serve_question(router, op);
        op->flow->done(op);
    } else if (!member || !member->channel->link || !forwarder_send(member, op, NULL)) {
        fail(router, op, OP_UNAVAILABLE);
    }
}

unsigned router_slot_of(const struct router *router, const struct op *op) {
    return (op_has_key(op) ? ring_slot_of(op->key.bytes) : op->key.slot) & router->slot_mask;
}

// No single owner can run what is for the client's node, nor a group that uses the bus or has keys
// in several slots.
static bool needs_coordinator(const struct router *router, const struct op *op) {
    bool needs = op_row(op)->target == OP_ON_CLIENTS_NODE ||
                 (op->group_rest && op_row(op)->target == OP_ON_BUS);
    for (size_t i = 1; i <= op->group_rest && !needs; i++) {
        enum op_target target = op_row(&op[i])->target;
        needs = target == OP_ON_CLIENTS_NODE || target == OP_ON_BUS ||
                (target == OP_ON_KEY && router_slot_of(router, &op[i]) != op->key.slot);
    }
    return needs;
}

static void prepare(struct router *router, struct op *op) {
    *route_of(op) =
        (struct op_route){.started_ms = router->turn->now_ms, .room_bytes = op->limit_bytes};
    op->key.slot = (uint16_t)router_slot_of(router, op);
    route_of(op)->needs_coordinator = needs_coordinator(router, op);
    serve_prepare(router, op);
}

void router_submit(struct router *router, struct op *const *ops, size_t count) {
    for (size_t start = 0; start < count; start += SERVE_BATCH) {
        size_t end = MIN_OF(count, start + SERVE_BATCH);
        for (size_t i = start; i < end; i++) {
            prepare(router, ops[i]);
        }
        serve_prefetch(router, ops + start, end - start);
        for (size_t i = start; i < end; i++) {
            if (op_row(ops[i])->target == OP_ON_MEMBER) {
                ask(router, ops[i]);
            } else if (op_row(ops[i])->target == OP_ON_BUS && !ops[i]->group_rest) {
                endpoint_submit(router->endpoint, ops[i]);
            } else {
                dispatch(router, ops[i]);
            }
        }
    }
}

static void retry_parked(struct router *router) {
    struct op *op = router->parked;
    router->parked = NULL;
    router->parked_end = &router->parked;
    for (struct op *next; op; op = next) {
        next = route_of(op)->next;
        if (route_of(op)->waits_for_key && router->turn->now_ms < op->result.number) {
            park_for(router, op, op->result.number - router->turn->now_ms);
        } else {
            route_of(op)->waits_for_key = false;
            retry(router, op);
        }
    }
}

static void take_wakeups(struct router *router) {
    for (struct wakeup wakeup; wakeups_take(&router->slots->wakeups, router->channels, &wakeup);) {
        for (struct op *op = router->parked; op; op = route_of(op)->next) {
            if (route_of(op)->waits_for_key && op->key.slot == wakeup.slot &&
                op->hold == wakeup.transaction) {
                route_of(op)->waits_for_key = false;
                router->retry_ms = router->turn->now_ms;
            }
        }
    }
}

void router_tick(struct router *router) {
    struct turn *turn = router->turn;
    take_wakeups(router);
    if (router->parked && turn->now_ms >= router->retry_ms) {
        retry_parked(router);
    }
    if (turn->now_ms >= router->deadline_check_ms) {
        router->deadline_check_ms = turn->now_ms + DEADLINE_CHECK_MS;
        destinations_recall_overdue(router);
    }
    acks_collect(router);
    if (coordinators_run(router)) {
        acks_collect(router);
    }
    coordinators_schedule(router);
    take_wakeups(router);
    router->attempts_us = 0;
    if (destinations_owe_results(router)) {
        turn_due(turn, router->deadline_check_ms);
    }
    if (router->parked) {
        turn_due(turn, router->retry_ms);
    }
    writes_tell_watermark(router);
}
