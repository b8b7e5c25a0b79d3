// A worker's turn, and the way of each peer's message to the layer that it is for.
#include "common/util.h"
#include "server/cluster/node_private.h"
#include "server/cluster/route/forwarded.h"
#include "server/cluster/slots/assembly.h"
#include "server/cluster/slots/hold_changes.h"
#include "server/cluster/slots/room.h"

enum {
    IDLE_TURN_MS = 250,
    ASIDE_TURN_MS = 20, // with no other work, only these turns can show that it is still slow
    FLUSH_CHECK_MS = 250,
};

static void on_opened(void *context, struct channel *channel) {
    struct cluster_worker *cluster = context;
    router_channel_opened(&cluster->router, channel);
    if (channel->number == 0) {
        broker_channel_opened(&cluster->node->broker, channel);
        room_greet(&cluster->node->slots, channel);
        reconfigurer_meet(cluster->node->reconfigurer, channel);
    }
}

static void on_link_lost(void *context, struct channel *channel) {
    (void)context;
    router_link_lost(channel);
}

static void on_waiting(void *context, const struct channel *channel, int64_t waited_ms) {
    node_note_wait(((struct cluster_worker *)context)->node,
                   (struct peer_wait){channel->peer_id, waited_ms});
}

static void on_ended(void *context, struct channel *channel) {
    struct cluster_worker *cluster = context;
    router_channel_ended(&cluster->router, channel);
    if (channel->number == 0) {
        broker_channel_ended(&cluster->node->broker, channel);
    }
}

static bool deliver(void *context, struct channel *channel, const struct wire_field *message,
                    struct wire_reader *rest) {
    struct cluster_worker *cluster = context;
    switch (message->id) {
    case FRAME_OP:
        return forwarded_take_ops(forwarder_of(channel), message->bytes, rest);
    case FRAME_RESULT:
        return forwarder_take_result(forwarder_of(channel), message->bytes);
    case FRAME_WATERMARK:
        forwarded_take_watermark(forwarder_of(channel), message->number);
        return true;
    case FRAME_RECORD:
        channel_ack_now(channel);
        return channel->number == 0 &&
               apply_queues_take(&cluster->replicator, channel, message->bytes, rest);
    case FRAME_COORDINATION:
        channel_ack_now(channel);
        return channel->number == 0 &&
               reconfigurer_take_message(cluster->node->reconfigurer, channel, message->bytes);
    case FRAME_POST:
        channel_ack_now(channel);
        return channel->number == 0 &&
               broker_take_posts(&cluster->node->broker, channel, message->bytes, rest);
    default:
        return true; // from a later release
    }
}

struct cluster_worker *cluster_worker_new(struct node *node, unsigned index, uint64_t seed) {
    struct cluster_worker *cluster = must_calloc(1, sizeof *cluster);
    cluster->node = node;
    cluster->turn = (struct turn){.config = &node->config, .worker = index, .rng = {seed}};
    cluster->channels = (struct channels){
        .turn = &cluster->turn,
        .io = &cluster->io,
        .events = {cluster, on_opened, on_link_lost, on_waiting, on_ended, deliver},
    };
    cluster->replicator = (struct replicator){.slots = &node->slots, .turn = &cluster->turn};
    endpoint_init(&cluster->endpoint, &node->bus, &cluster->turn);
    router_init(&cluster->router, &cluster->channels, &cluster->endpoint, &cluster->replicator);
    return cluster;
}

void cluster_worker_free(struct cluster_worker *cluster) {
    router_free(&cluster->router);
    endpoint_free(&cluster->endpoint);
    channels_free(&cluster->channels);
    replicator_free(&cluster->replicator);
    view_release(cluster->turn.view);
    free(cluster);
}

static void take_updates(struct cluster_worker *cluster) {
    // Routes first: they are never newer than the view that is read after them.
    struct routes *routes = node_routes(cluster->node);
    bool new_routes = routes != cluster->router.routes;
    struct view *old_view = cluster->turn.view;
    cluster->turn.view = node_view(cluster->node);
    if (new_routes) {
        router_set_routes(&cluster->router, routes_retain(routes));
    }
    if (cluster->turn.view != old_view) {
        channels_follow_view(&cluster->channels);
    }
    // Worker 0 fences earlier, when it agrees to the round. Only its channels carry changes.
    if (new_routes && cluster->turn.worker != 0) {
        channels_fence(&cluster->channels, routes->view);
    }
    view_release(old_view);
    routes_release(routes);
}

void cluster_begin_turn(struct cluster_worker *cluster, int64_t now_ms) {
    store_set_worker(cluster->turn.worker);
    cluster->turn.now_ms = now_ms;
    cluster->turn.due_ms = now_ms + IDLE_TURN_MS;
    cluster->turn.quorum = cluster->node->permit.quorum;
    cluster->router.serving = node_may_serve(cluster->node, now_ms);
    if (cluster->turn.worker == 0) {
        cluster->node->broker.is_serving = cluster->router.serving;
    }
    cluster->channels.check_until_ms = cluster->node->check_until_ms;
    atomic_store_explicit(&cluster->expected_ms, now_ms, memory_order_relaxed);
    uint64_t updates = cluster->node->updates;
    if (updates != cluster->updates_seen) {
        cluster->updates_seen = updates;
        take_updates(cluster);
    }
}

struct view *cluster_agreed_view(const struct cluster_worker *cluster) {
    const struct routes *routes = cluster->router.routes;
    struct view *view = cluster->turn.view;
    return routes && cluster->router.serving && routes->view->checksum == view->checksum ? view
                                                                                         : NULL;
}

static void maintain_store(struct cluster_worker *cluster) {
    if (cluster->turn.now_ms >= cluster->maintain_ms) {
        cluster->maintain_ms = store_maintain(cluster->node->store, cluster->turn.now_ms);
    }
    turn_due(&cluster->turn, cluster->maintain_ms);
}

static void tend_objects_and_holds(struct cluster_worker *cluster) {
    struct slots *slots = &cluster->node->slots;
    const struct routes *routes = cluster->router.routes;
    outbox_tick(&slots->outbox, slots->store, &cluster->turn);
    assembly_tick(slots);
    if (routes && routes->round_number == slots->round_number && cluster->router.serving) {
        holds_sweep(&cluster->replicator, routes->view);
    }
}

static void tend_readers(struct cluster_worker *cluster) {
    struct slots *slots = &cluster->node->slots;
    readers_trim(&slots->readers, slots->store, &cluster->turn);
    if (slots->has_delayed_flushes && cluster->node->bus.has_trackers && cluster->router.serving &&
        cluster->turn.now_ms >= cluster->flush_check_ms) {
        cluster->flush_check_ms = cluster->turn.now_ms + FLUSH_CHECK_MS;
        change_flush_all_due(&cluster->replicator);
    }
}

// On worker 0 a message and then its acknowledgement pass from the broker to the endpoint, so both
// run twice.
static void run_bus(struct cluster_worker *cluster) {
    struct node *node = cluster->node;
    bool has_broker = cluster->turn.worker == 0;
    if (has_broker) {
        node->broker.is_upgrading = node->slots.is_upgrading;
        // When every node is leaving, each counts as drained and yet keeps its slots.
        node->broker.is_drained = node->round_status.drained && !node->slots.held;
    } else if (node->bus.has_trackers) {
        endpoint_watch_broker(&cluster->endpoint, node->workers[0]->expected_ms);
    }
    for (int pass = 0; pass == 0 || (pass == 1 && has_broker && node->bus.inbox.has_posts);
         pass++) {
        if (has_broker) {
            broker_tick(&node->broker);
        }
        endpoint_tick(&cluster->endpoint, node->slots.is_upgrading);
    }
}

// Worker 0 sends the records that the others queue, and receives the acknowledgements that they
// wait for. It also has the broker.
static void wake_others(struct cluster_worker *cluster) {
    const struct node *node = cluster->node;
    if (cluster->turn.worker != 0 &&
        (cluster->replicator.has_queued || node->bus.inbox.has_posts)) {
        node->config.wake(node->config.context, 0);
    }
    if (cluster->turn.worker == 0 && cluster->channels.acks_changed) {
        for (unsigned i = 1; i < node->config.worker_count; i++) {
            if (node->workers[i]->router.acks.waiting) {
                node->config.wake(node->config.context, i);
            }
        }
    }
    cluster->replicator.has_queued = cluster->channels.acks_changed = false;
}

int64_t cluster_end_turn(struct cluster_worker *cluster) {
    apply_queues_run(&cluster->replicator);
    if (cluster->turn.worker == 0) {
        reconfigurer_tick(cluster->node->reconfigurer);
        maintain_store(cluster);
        census_tick(&cluster->census, &cluster->replicator, &cluster->channels);
        room_tell(&cluster->node->slots, &cluster->channels);
        receipts_trim(&cluster->node->slots.receipts, &cluster->turn);
        tend_objects_and_holds(cluster);
        tend_readers(cluster);
    }
    run_bus(cluster);
    router_tick(&cluster->router);
    channels_flush(&cluster->channels);
    if (endpoint_has_posts(&cluster->endpoint)) {
        turn_due(&cluster->turn, cluster->turn.now_ms);
    }
    if (turn_is_aside(&cluster->turn)) {
        turn_due(&cluster->turn, cluster->turn.now_ms + ASIDE_TURN_MS);
    }
    wake_others(cluster);
    atomic_store_explicit(&cluster->expected_ms, MAX_OF(cluster->turn.due_ms, cluster->turn.now_ms),
                          memory_order_relaxed);
    return cluster->turn.due_ms;
}

void cluster_submit(struct cluster_worker *cluster, struct op *const *ops, size_t count) {
    router_submit(&cluster->router, ops, count);
}

void cluster_resume(struct cluster_worker *cluster, struct flow *flow) {
    router_resume(&cluster->router, flow);
}

struct subscriber *cluster_new_subscriber(struct cluster_worker *cluster, subscriber_hear *hear,
                                          void *context) {
    return endpoint_new_subscriber(&cluster->endpoint, hear, context);
}

struct link *cluster_accept(struct cluster_worker *cluster, void *handle, uint64_t peer_id,
                            unsigned number) {
    return channels_accept(&cluster->channels, handle, peer_id, number);
}
