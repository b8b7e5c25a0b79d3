// A worker's turn, and the way of each peer's message to the layer that it is for.
#include "common/util.h"
#include "server/cluster/node_private.h"
#include "server/cluster/route/forwarded.h"
#include "server/cluster/slots/copy.h"

enum {
    IDLE_TURN_MS = 250
};

static void on_opened(void *context, struct channel *channel) {
    struct cluster_worker *worker = context;
    router_channel_opened(&worker->router, channel);
    if (channel->number == 0) {
        reconfigurer_meet(worker->node->reconfigurer, channel);
    }
}

static void on_link_lost(void *context, struct channel *channel) {
    (void)context;
    router_link_lost(channel);
}

static void on_ended(void *context, struct channel *channel) {
    router_channel_ended(&((struct cluster_worker *)context)->router, channel);
}

static bool deliver(void *context, struct channel *channel, const struct wire_field *message,
                    struct wire_reader *rest) {
    struct cluster_worker *worker = context;
    switch (message->id) {
    case FRAME_OP:
        return forwarded_take_ops(forwarder_of(channel), message->bytes, rest);
    case FRAME_RESULT:
        return forwarder_take_result(forwarder_of(channel), message->bytes);
    case FRAME_RECORD:
        channel_ack_now(channel);
        return channel->number == 0 &&
               copy_take_records(&worker->replicator, channel, message->bytes, rest);
    case FRAME_COORDINATION:
        channel_ack_now(channel);
        return channel->number == 0 &&
               reconfigurer_take_message(worker->node->reconfigurer, channel, message->bytes);
    default:
        return true; // from a later release
    }
}

struct cluster_worker *cluster_worker_new(struct node *node, unsigned index, uint64_t seed) {
    struct cluster_worker *worker = must_calloc(1, sizeof *worker);
    worker->node = node;
    worker->turn = (struct turn){.config = &node->config, .worker = index, .rng = {seed}};
    worker->channels = (struct channels){
        .turn = &worker->turn,
        .io = &worker->io,
        .events = {worker, on_opened, on_link_lost, on_ended, deliver},
    };
    worker->replicator = (struct replicator){.slots = &node->slots, .turn = &worker->turn};
    router_init(&worker->router, &worker->channels, &worker->replicator);
    return worker;
}

void cluster_worker_free(struct cluster_worker *worker) {
    router_free(&worker->router);
    channels_free(&worker->channels);
    replicator_free(&worker->replicator);
    view_release(worker->turn.view);
    free(worker);
}

static void take_updates(struct cluster_worker *worker) {
    // Routes first: they are never newer than the view that is read after them.
    struct routes *routes = node_routes(worker->node);
    bool new_routes = routes != worker->router.routes;
    struct view *old_view = worker->turn.view;
    worker->turn.view = node_view(worker->node);
    if (new_routes) {
        router_set_routes(&worker->router, routes_retain(routes));
    }
    if (worker->turn.view != old_view) {
        channels_follow_view(&worker->channels);
    }
    // Worker 0 fences earlier, when it agrees to the round. Only its channels carry changes.
    if (new_routes && worker->turn.worker != 0) {
        channels_fence(&worker->channels, routes->view);
    }
    view_release(old_view);
    routes_release(routes);
}

void cluster_begin_turn(struct cluster_worker *worker, int64_t now_ms) {
    worker->turn.now_ms = now_ms;
    worker->turn.due_ms = now_ms + IDLE_TURN_MS;
    worker->router.serving = node_may_serve(worker->node, now_ms);
    uint64_t updates = worker->node->updates;
    if (updates != worker->updates_seen) {
        worker->updates_seen = updates;
        take_updates(worker);
    }
}

static void maintain_store(struct cluster_worker *worker) {
    if (worker->turn.now_ms >= worker->maintain_ms) {
        worker->maintain_ms = store_maintain(worker->node->store, worker->turn.now_ms);
    }
    turn_due(&worker->turn, worker->maintain_ms);
}

// Worker 0 sends the records that the others queue, and receives the acknowledgements that they
// wait for.
static void wake_others(struct cluster_worker *worker) {
    const struct node *node = worker->node;
    if (worker->turn.worker != 0 && worker->replicator.has_queued) {
        node->config.wake(node->config.context, 0);
    }
    if (worker->turn.worker == 0 && worker->channels.acks_changed) {
        for (unsigned i = 1; i < node->config.worker_count; i++) {
            if (node->workers[i]->router.acks.waiting) {
                node->config.wake(node->config.context, i);
            }
        }
    }
    worker->replicator.has_queued = worker->channels.acks_changed = false;
}

int64_t cluster_end_turn(struct cluster_worker *worker) {
    if (worker->turn.worker == 0) {
        reconfigurer_tick(worker->node->reconfigurer);
        maintain_store(worker);
    }
    router_tick(&worker->router);
    channels_flush(&worker->channels);
    wake_others(worker);
    return worker->turn.due_ms;
}

void cluster_submit(struct cluster_worker *worker, struct op *const *ops, size_t count) {
    router_submit(&worker->router, ops, count);
}

void cluster_resume(struct cluster_worker *worker, struct flow *flow) {
    router_resume(&worker->router, flow);
}

struct link *cluster_accept(struct cluster_worker *worker, void *handle, uint64_t peer_id,
                            unsigned number) {
    return channels_accept(&worker->channels, handle, peer_id, number);
}
