// Makes and frees a node, and passes views and routes from other threads to its workers.
#include "common/util.h"
#include "server/cluster/node_private.h"
#include "server/cluster/slots/holds.h"

static void wake_workers(struct node *node) {
    node->updates++;
    for (unsigned i = 0; i < node->config.worker_count; i++) {
        node->config.wake(node->config.context, i);
    }
}

static void publish_routes(void *context, const struct plan *plan) {
    struct node *node = context;
    struct routes *routes = routes_new(plan, node->config.slot_count);
    pthread_mutex_lock(&node->lock);
    struct routes *old = node->routes;
    node->routes = routes;
    pthread_mutex_unlock(&node->lock);
    routes_release(old);
    wake_workers(node);
}

struct node *node_new(const struct node_config *config) {
    struct node *node = must_calloc(1, sizeof *node);
    struct rng rng = {config->seed};
    node->config = *config;
    node->config.quorum = quorum_or_none(config->quorum);
    node->store = store_new(&(struct store_config){.memory_bytes = config->memory_bytes,
                                                   .threads = config->worker_count,
                                                   .slot_count = config->slot_count,
                                                   .seed = rng_next(&rng),
                                                   .eviction = config->eviction,
                                                   .forgot = slots_note_forgotten,
                                                   .prefetch_forgetting = slots_prefetch_forgetting,
                                                   .defers_expiry = holds_defer_expiry,
                                                   .context = &node->slots});
    if (!node->store) {
        free(node);
        return NULL;
    }
    pthread_mutex_init(&node->lock, NULL);
    bus_init(&node->bus, &node->config);
    slots_init(&node->slots, &node->config, node->store, &node->bus);
    restore_init(&node->restore, &node->slots);
    node->workers = must_calloc(config->worker_count, sizeof(struct cluster_worker *));
    for (unsigned i = 0; i < config->worker_count; i++) {
        node->workers[i] = cluster_worker_new(node, i, rng_next(&rng));
    }
    broker_init(&node->broker, &node->bus, &node->workers[0]->turn);
    node->reconfigurer =
        reconfigurer_new(&(struct reconfigurer_config){.channels = &node->workers[0]->channels,
                                                       .replicator = &node->workers[0]->replicator,
                                                       .permit = &node->permit,
                                                       .status = &node->round_status,
                                                       .restore = &node->restore,
                                                       .finished = publish_routes,
                                                       .context = node});
    return node;
}

void node_free(struct node *node) {
    if (!node) {
        return;
    }
    reconfigurer_free(node->reconfigurer);
    broker_free(&node->broker);
    for (unsigned i = 0; i < node->config.worker_count; i++) {
        cluster_worker_free(node->workers[i]);
    }
    restore_free(&node->restore);
    slots_free(&node->slots);
    store_free(node->store);
    bus_free(&node->bus);
    routes_release(node->routes);
    view_release(node->view);
    pthread_mutex_destroy(&node->lock);
    free(node->workers);
    free(node);
}

struct cluster_worker *node_attach(struct node *node, unsigned index, const struct cluster_io *io) {
    node->workers[index]->io = *io;
    return node->workers[index];
}

void node_set_view(struct node *node, struct view *view) {
    pthread_mutex_lock(&node->lock);
    struct view *old = node->view;
    node->view = view;
    pthread_mutex_unlock(&node->lock);
    view_release(old);
    wake_workers(node);
}

struct view *node_view(struct node *node) {
    pthread_mutex_lock(&node->lock);
    struct view *view = node->view ? view_retain(node->view) : NULL;
    pthread_mutex_unlock(&node->lock);
    return view;
}

unsigned node_quorum(const struct node *node) {
    return node->permit.quorum;
}

struct routes *node_routes(struct node *node) {
    pthread_mutex_lock(&node->lock);
    struct routes *routes = node->routes ? routes_retain(node->routes) : NULL;
    pthread_mutex_unlock(&node->lock);
    return routes;
}

void node_set_awake(struct node *node, uint32_t stall_epoch, int64_t until_ms) {
    permit_renew(&node->permit, stall_epoch, until_ms);
}

bool node_may_serve(const struct node *node, int64_t now_ms) {
    bool awake =
        permit_is_awake(&node->permit, now_ms) || node->config.sabotage & SABOTAGE_PAUSE_CHECK;
    return awake && permit_has_lease(&node->permit, now_ms);
}
