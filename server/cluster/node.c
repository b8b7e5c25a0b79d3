// Makes and frees a node, and passes news from other threads to its workers.
#include "common/util.h"
#include "server/cluster/round/keeper.h"
#include "server/cluster/state.h"
#include "server/cluster/worker.h"

static void on_forgot(void *context, const struct store_key *key, uint64_t version) {
    struct node *node = context;
    if (slot_role(node, key->slot) != SLOT_NONE) {
        lineage_mark(&node->slots[key->slot].lineage, key, version);
    }
}

struct node *node_new(const struct node_config *config) {
    struct node *node = must_calloc(1, sizeof *node);
    struct rng rng = {config->seed};
    node->config = *config;
    // One node is a quorum by itself, and needs nobody's lease.
    node->config.quorum = config->quorum > 1 ? config->quorum : 0;
    node->store = store_new(&(struct store_config){.memory_bytes = config->memory_bytes,
                                                   .threads = config->worker_count,
                                                   .slot_count = config->slot_count,
                                                   .seed = rng_next(&rng),
                                                   .forgot = on_forgot,
                                                   .context = node});
    if (!node->store) {
        free(node);
        return NULL;
    }
    pthread_mutex_init(&node->news_lock, NULL);
    node->lease_until_ms = node->config.quorum ? 0 : INT64_MAX;
    node->cleared_epoch = -1;
    node->slots = must_calloc(config->slot_count, sizeof(struct slot));
    node->gates = must_calloc(config->slot_count, sizeof *node->gates);
    node->workers = must_calloc(config->worker_count, sizeof(struct cluster_worker *));
    for (unsigned i = 0; i < config->worker_count; i++) {
        node->workers[i] = lane_new(node, i, rng_next(&rng));
    }
    node->keeper = keeper_new(node->workers[0]);
    return node;
}

void node_free(struct node *node) {
    if (!node) {
        return;
    }
    for (unsigned i = 0; i < node->config.worker_count; i++) {
        lane_free(node->workers[i]);
    }
    keeper_free(node->keeper);
    for (unsigned number = 0; number < node->config.slot_count; number++) {
        if (slot_role(node, number) != SLOT_NONE) {
            slot_step_down(node, number, 0);
            lineage_clear(&node->slots[number].lineage);
        }
    }
    store_free(node->store);
    routes_release(node->routes);
    view_release(node->view);
    pthread_mutex_destroy(&node->news_lock);
    free(node->workers);
    free((void *)node->gates);
    free(node->slots);
    free(node);
}

struct cluster_worker *node_attach(struct node *node, unsigned index, const struct cluster_io *io) {
    node->workers[index]->io = *io;
    return node->workers[index];
}

void routes_release(struct routes *routes) {
    if (routes && atomic_fetch_sub(&routes->references, 1) == 1) {
        view_release(routes->view);
        free(routes);
    }
}

static void spread_news(struct node *node) {
    node->news++;
    for (unsigned i = 0; i < node->config.worker_count; i++) {
        node->config.wake(node->config.context, i);
    }
}

void node_set_view(struct node *node, struct view *view) {
    pthread_mutex_lock(&node->news_lock);
    struct view *old = node->view;
    node->view = view;
    pthread_mutex_unlock(&node->news_lock);
    view_release(old);
    spread_news(node);
}

void node_publish_routes(struct node *node, struct routes *routes) {
    pthread_mutex_lock(&node->news_lock);
    struct routes *old = node->routes;
    node->routes = routes;
    pthread_mutex_unlock(&node->news_lock);
    routes_release(old);
    spread_news(node);
}

struct view *node_view(struct node *node) {
    pthread_mutex_lock(&node->news_lock);
    struct view *view = node->view ? view_retain(node->view) : NULL;
    pthread_mutex_unlock(&node->news_lock);
    return view;
}

struct routes *node_routes(struct node *node) {
    pthread_mutex_lock(&node->news_lock);
    struct routes *routes = node->routes;
    if (routes) {
        routes->references++;
    }
    pthread_mutex_unlock(&node->news_lock);
    return routes;
}

void node_set_awake(struct node *node, uint32_t stall_epoch, int64_t until_ms) {
    // In this order, which node_may_serve reverses: a renewed time never goes with an old stall
    // epoch.
    node->stall_epoch = stall_epoch;
    node->awake_until_ms = until_ms;
}

bool node_may_serve(const struct node *node, int64_t now_ms) {
    bool awake = now_ms < node->awake_until_ms && node->stall_epoch == node->cleared_epoch;
    return (awake || node->config.sabotage & SABOTAGE_PAUSE_CHECK) && now_ms < node->lease_until_ms;
}
