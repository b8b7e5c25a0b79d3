// Listens in on what a store tells its node, and on the node's promotions.
//
// A key's eviction excuses a miss. That of a spare copy excuses nothing until that copy is
// promoted, so a handover that loses a key is a breach.
#include "tests/sim/cluster/evictions.h"

#include "server/cluster/node_private.h"
#include "server/cluster/round/round.h"
#include "server/store/state.h"
#include "tests/sim/cluster/history.h"

enum {
    // Of the memory. Their share is less, but in a tiny store a few open segments count for much.
    MOST_SPARES_PERCENT = 40
};

struct listener {
    struct process *process;
    // With the node's own functions.
    struct store_config store;
    struct reconfigurer_config rounds;
    bool was_shed[]; // by key
};

static void excuse_miss(const struct listener *listener, unsigned number, const char *why) {
    struct world *world = listener->process->world;
    world_trace(world, "  n%u %s key %u", listener->process->host, why, number);
    history_add_event(world->history, CALL_EVICT, number, listener->process->host);
}

static void check_eviction(const struct process *process, const struct store_key *key) {
    struct world *world = process->world;
    const struct store *store = process->node->store;
    uint32_t ref;
    const struct record *record = index_find(&store->index, key, &ref);
    if (record && store_pins(world->eviction, record_expiry(record))) {
        world_violation(world, "a pinned key is evicted: on n%u at %lld ms", process->host,
                        (long long)world->now_ms);
    }
    uint64_t spare_bytes = 0;
    for (unsigned slot = 0; slot < world->shape.slot_count; slot++) {
        bool is_spare = slot_role(&process->node->slots, slot) == SLOT_COPY &&
                        !process->node->slots.is_first_target[slot] &&
                        !process->node->slots.all[slot].taint;
        spare_bytes += is_spare ? store_slot_bytes(store, slot) : 0;
    }
    if (world->eviction == STORE_EVICT_ALL &&
        spare_bytes > world->memory_bytes * MOST_SPARES_PERCENT / 100) {
        world_violation(world, "spare copies cost a key: on n%u at %lld ms", process->host,
                        (long long)world->now_ms);
    }
}

static bool is_merging(const struct world *world, unsigned slot) {
    for (unsigned host = 0; host < world->host_count; host++) {
        const struct process *process = world->hosts[host].process;
        if (process && process->node->slots.all[slot].merge_stage) {
            return true;
        }
    }
    return false;
}

// It is newer than all that a whole holder has, which until now had every pinned item.
static bool is_admitted_write(const struct process *process, const struct store_key *key,
                              uint64_t version) {
    const struct slot *slot = &process->node->slots.all[key->slot];
    return slot_role(&process->node->slots, key->slot) >= SLOT_COPY && !slot->refresh &&
           !is_merging(process->world, key->slot) && slot->lack != LACK_PINNED &&
           version > slot->lineage.version;
}

static void on_forgot(void *context, const struct store_key *key, uint64_t version,
                      enum store_loss loss) {
    struct listener *listener = context;
    struct world *world = listener->process->world;
    int number = keys_find(world->keys, key->bytes);
    if (loss == STORE_EVICTED) {
        check_eviction(listener->process, key);
    }
    if (loss == STORE_SHED_PINNED && is_admitted_write(listener->process, key, version)) {
        world_violation(world, "a pinned key is acknowledged without its copy: on n%u at %lld ms",
                        listener->process->host, (long long)world->now_ms);
    }
    if (number >= 0 && loss == STORE_EVICTED) {
        excuse_miss(listener, (unsigned)number, "evicts");
    } else if (number >= 0 && loss != STORE_EXPIRED) {
        world_trace(world, "  n%u sheds key %d", listener->process->host, number);
        listener->was_shed[number] = true;
    }
    listener->store.forgot(listener->store.context, key, version, loss);
}

static bool has_key(struct store *store, const struct key *key) {
    struct store_key sought = {.bytes = bytes_of_text(key->name), .slot = key->slot, .db = key->db};
    sought.hash = store_hash(store, sought.bytes);
    return index_find(&store->index, &sought, &(uint32_t){0});
}

static void on_finished(void *context, const struct plan *plan) {
    const struct listener *listener = context;
    const struct keys *keys = listener->process->world->keys;
    for (unsigned number = 0; number < keys->first[KEY_KINDS]; number++) {
        const struct holding *own = plan_own_holding(plan, keys->all[number].slot);
        if (listener->was_shed[number] && own && own->action == HOLDING_OWN && !own->was_owner &&
            !has_key(listener->process->node->store, &keys->all[number])) {
            excuse_miss(listener, number, "is promoted without");
        }
    }
    listener->rounds.finished(listener->rounds.context, plan);
}

static bool on_expiry(void *context, const struct store_key *key) {
    const struct listener *listener = context;
    return listener->store.defers_expiry(listener->store.context, key);
}

void evictions_watch(struct process *process) {
    struct world *world = process->world;
    if (world->history->evicts) {
        struct store_config *store = &process->node->store->config;
        struct reconfigurer_config *rounds = &process->node->reconfigurer->config;
        struct listener *listener =
            world_allocate(world, sizeof *listener + world->keys->first[KEY_KINDS]);
        *listener = (struct listener){process, *store, *rounds};
        store->forgot = on_forgot;
        store->defers_expiry = on_expiry;
        rounds->finished = on_finished;
        store->prefetch_forgetting = NULL;
        store->context = rounds->context = listener;
    }
}
