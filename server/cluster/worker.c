// The beginning and end of a lane's turn.
#include "server/cluster/worker.h"

#include "common/util.h"
#include "server/cluster/link/channels.h"
#include "server/cluster/round/keeper.h"
#include "server/cluster/route/acks.h"
#include "server/cluster/route/router.h"
#include "server/cluster/state.h"

enum {
    IDLE_TURN_MS = 250
};

struct cluster_worker *lane_new(struct node *node, unsigned index, uint64_t seed) {
    struct cluster_worker *lane = must_calloc(1, sizeof *lane);
    lane->node = node;
    lane->store = node->store;
    lane->index = index;
    lane->slot_mask = node->config.slot_count - 1;
    lane->rng.state = seed;
    lane->parked_end = &lane->parked;
    lane->destinations = must_calloc(node->config.slot_count, sizeof(uint16_t));
    return lane;
}

void lane_free(struct cluster_worker *lane) {
    acks_free(lane);
    channels_free(lane);
    for (struct op *op = lane->spare_ops, *next; op; op = next) {
        next = route_of(op)->next;
        free(op);
    }
    blob_pool_free(&lane->blobs);
    buf_free(&lane->records);
    buf_free(&lane->changed_keys);
    routes_release(lane->routes);
    view_release(lane->view);
    free(lane->forwarders);
    free(lane->destinations);
    free(lane);
}

static void take_news(struct cluster_worker *lane) {
    // Routes first: they are never newer than the view that is read after them.
    struct routes *old_routes = lane->routes;
    lane->routes = node_routes(lane->node);
    struct view *old_view = lane->view;
    lane->view = node_view(lane->node);
    if (lane->routes != old_routes) {
        router_follow_routes(lane);
    }
    if (lane->view != old_view) {
        channels_follow_view(lane);
        router_find_forwarders(lane);
    }
    // The keeper's lane ends its channels earlier, when it agrees to the round.
    if (lane->routes != old_routes && lane->index != 0) {
        channels_end_paused(lane, lane->routes->view);
    }
    view_release(old_view);
    routes_release(old_routes);
}

void cluster_begin_turn(struct cluster_worker *lane, int64_t now_ms) {
    lane->now_ms = now_ms;
    lane->due_ms = now_ms + IDLE_TURN_MS;
    lane->serving = node_may_serve(lane->node, now_ms);
    uint64_t news = lane->node->news;
    if (news != lane->news_seen) {
        lane->news_seen = news;
        take_news(lane);
    }
}

static void keep(struct cluster_worker *lane) {
    struct node *node = lane->node;
    atomic_store_explicit(&node->keeper_now_ms, lane->now_ms, memory_order_relaxed);
    keeper_tick(node->keeper);
    if (lane->now_ms >= lane->maintain_ms) {
        lane->maintain_ms = store_maintain(lane->store, lane->now_ms);
    }
    lane_due(lane, lane->maintain_ms);
}

static void wake_others(struct cluster_worker *lane) {
    const struct node *node = lane->node;
    if (lane->index != 0 && lane->keeper_has_output) {
        node->config.wake(node->config.context, 0);
    }
    for (unsigned i = 1; lane->index == 0 && lane->acks_moved && i < node->config.worker_count;
         i++) {
        if (node->workers[i]->awaits_acks) {
            node->config.wake(node->config.context, i);
        }
    }
    lane->keeper_has_output = lane->acks_moved = false;
}

int64_t cluster_end_turn(struct cluster_worker *lane) {
    if (lane->index == 0) {
        keep(lane);
    }
    router_tick(lane);
    acks_collect(lane);
    channels_flush(lane);
    if (lane->parked) {
        lane_due(lane, lane->retry_ms);
    }
    wake_others(lane);
    return lane->due_ms;
}
