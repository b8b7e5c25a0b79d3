// Listens in on what a store tells its node.
#include "tests/sim/cluster/evictions.h"

#include "server/cluster/node_private.h"
#include "server/store/state.h"
#include "tests/sim/cluster/history.h"

struct listener {
    struct process *process;
    struct store_config heard; // with the node's own function
};

// The store does not say whether the item expired, so an expiry excuses a miss too.
static void on_forgot(void *context, const struct store_key *key, uint64_t version) {
    const struct listener *listener = context;
    struct world *world = listener->process->world;
    int number = keys_find(world->keys, key->bytes);
    if (number >= 0) {
        world_trace(world, "  n%u forgets key %d", listener->process->host, number);
        history_add_event(world->history, CALL_EVICT, (unsigned)number, listener->process->host);
    }
    listener->heard.forgot(listener->heard.context, key, version);
}

void evictions_watch(struct process *process) {
    if (process->world->history->evicts) {
        struct store_config *config = &process->node->store->config;
        struct listener *listener = world_allocate(process->world, sizeof *listener);
        *listener = (struct listener){process, *config};
        config->forgot = on_forgot;
        config->context = listener;
    }
}
