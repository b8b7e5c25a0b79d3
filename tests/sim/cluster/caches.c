// Tracking clients, and the check of their caches against the owners' stores.
#include "tests/sim/cluster/caches.h"

#include "common/util.h"
#include "server/cluster/node_private.h"
#include "server/cluster/slots/transfer.h"
#include "tests/sim/cluster/clients.h"
#include "tests/sim/cluster/process.h"

#include <inttypes.h>

enum {
    // The promise is 2 s, of which the last 0.5 s is for the way through a connection's pipeline.
    BOUND_MS = 1500,
    CHECK_MS = 100,
    ENTRIES = 12,
    MOST_PAUSE_MS = 150,
};

struct entry {
    unsigned key;
    bool is_cached, is_reading;
    bool is_void;           // it was invalidated while it was being read
    uint64_t version;       // or 0 for a miss
    int64_t stale_since_ms; // or 0
    struct op op;
};

struct cache {
    struct flow flow;
    struct process *process;
    unsigned worker;
    bool broadcasts;
    struct subscriber *subscriber;
    struct op sync;
    bool is_syncing, is_on;
    int64_t read_ms;
    struct entry entries[ENTRIES];
};

struct caches {
    struct cache *by_host[MAX_HOSTS];
};

static const struct key *key_of(const struct cache *cache, const struct entry *entry) {
    return &cache->process->world->keys->all[entry->key];
}

static void hear(void *context, const struct notice *notice) {
    struct cache *cache = context;
    bool is_all = notice->kind == NOTICE_FLUSH || notice->kind == NOTICE_DOUBT;
    if (is_all) {
        world_trace(cache->process->world, "  n%u empties its client's cache",
                    cache->process->host);
    }
    for (struct entry *entry = cache->entries; entry < cache->entries + ENTRIES; entry++) {
        bool is_named = is_all;
        for (size_t i = 0; i < notice->key_count; i++) {
            is_named |= bytes_equal(notice->keys[i], bytes_of_text(key_of(cache, entry)->name));
        }
        if (is_named) {
            entry->is_cached = false;
            entry->is_void = true;
        }
    }
}

static void on_done(struct op *op) {
    struct cache *cache = CONTAINER_OF(op->flow, struct cache, flow);
    enum op_status status = op->result.status;
    if (op == &cache->sync) {
        cache->is_syncing = false;
        cache->is_on = status == OP_OK;
        return;
    }
    struct entry *entry = CONTAINER_OF(op, struct entry, op);
    entry->is_reading = false;
    entry->is_cached = status <= OP_MISS && !entry->is_void;
    entry->version = status == OP_OK ? op->result.version : 0;
    entry->stale_since_ms = 0;
    if (entry->is_cached) {
        world_trace(cache->process->world, "  n%u caches key %u, version %" PRIu64,
                    cache->process->host, entry->key, entry->version);
    }
}

// Returns false if the process is not serving the key. It changes nothing.
static bool version_on(const struct process *process, const struct key *key, uint64_t *version) {
    const struct node *node = process ? process->node : NULL;
    int64_t now_ms = node ? process_clock_ms(process) : 0;
    if (!node || !slot_is_open(&node->slots, key->slot) || !node_may_serve(node, now_ms)) {
        return false;
    }
    struct bytes name = bytes_of_text(key->name);
    struct store_key wanted = {name, store_hash(node->store, name), key->slot, key->db};
    struct item item;
    store_lock(node->store, key->slot);
    bool is_there =
        store_peek(node->store, &wanted, BEFORE_ANY_EXPIRY, &item) &&
        (!item.expire_ms || item.expire_ms > now_ms) &&
        !(key->db == 0 && lineage_flush_is_due(&node->slots.all[key->slot].lineage, now_ms));
    store_unlock(node->store, key->slot);
    *version = is_there ? item.version : 0;
    return true;
}

static bool runs_well(const struct cache *cache) {
    const struct process *process = cache->process;
    const struct world *world = process->world;
    const struct trouble *trouble = &world->hosts[process->host].trouble;
    return !process->paused && !trouble->worker_stopped && !trouble->worker_lag_ms &&
           process->threads[cache->worker].wakes_ms <= world->now_ms;
}

static void check_entry(const struct cache *cache, struct entry *entry) {
    struct world *world = cache->process->world;
    bool is_served = false;
    bool differs = false;
    for (unsigned host = 0; host < world->host_count; host++) {
        uint64_t version = 0;
        if (!world->hosts[host].shunned &&
            version_on(world->hosts[host].process, key_of(cache, entry), &version)) {
            is_served = true;
            differs |= version != entry->version;
        }
    }
    bool may_be_apart = !world->quorum && history_during(world->history, WINDOW_PARTITION,
                                                         world->now_ms, world->now_ms);
    if ((is_served && !differs) || may_be_apart || !runs_well(cache)) {
        entry->stale_since_ms = 0;
    } else if (differs && !entry->stale_since_ms) {
        entry->stale_since_ms = world->now_ms;
    } else if (entry->stale_since_ms &&
               world->now_ms - entry->stale_since_ms > BOUND_MS + 3 * world->weather.lag_ms) {
        world_violation(world, "stale client cache: key %u through n%u since %" PRId64 " ms",
                        entry->key, cache->process->host, entry->stale_since_ms);
    }
}

static void check(struct world *world, void *subject) {
    struct caches *all = subject;
    world_after(world, CHECK_MS, check, all);
    for (unsigned host = 0; host < world->host_count; host++) {
        struct cache *cache = all->by_host[host];
        for (size_t i = 0; cache && i < ENTRIES; i++) {
            if (cache->entries[i].is_cached) {
                check_entry(cache, &cache->entries[i]);
            }
        }
    }
}

void caches_start(struct world *world) {
    world->caches = world_allocate(world, sizeof *world->caches);
    world_after(world, CHECK_MS, check, world->caches);
}

static struct cache *new_cache(struct process *process) {
    static const enum key_kind KINDS[] = {KEY_HOT,     KEY_HOT,  KEY_TWIN,   KEY_DOOMED,
                                          KEY_ACCOUNT, KEY_COLD, KEY_OBJECT, KEY_LIST};
    struct world *world = process->world;
    struct cache *cache = world_allocate(world, sizeof *cache);
    *cache = (struct cache){.flow.done = on_done,
                            .process = process,
                            .worker = (unsigned)world_between(world, 0, process->self.workers - 1),
                            .broadcasts = world_chance(world, 15)};
    for (size_t i = 0; i < ENTRIES; i++) {
        cache->entries[i].key = keys_pick(world, KINDS[i % COUNT_OF(KINDS)]);
    }
    return cache;
}

static void turn_on(struct cache *cache, struct cluster_worker *cluster) {
    if (!cache->subscriber) {
        cache->subscriber = cluster_new_subscriber(cluster, hear, cache);
        subscriber_add(cache->subscriber, TOPIC_TRACKING, bytes_of(NULL, 0));
    }
    if (cache->broadcasts) {
        subscriber_add(cache->subscriber, TOPIC_PREFIX, bytes_of_text("{"));
    }
    cache->is_syncing = true;
    cache->sync = (struct op){.kind = OP_SYNC_TOPICS, .flow = &cache->flow};
    cluster_submit(cluster, (struct op *[]){&cache->sync}, 1);
}

// It peeks, so that what is evicted does not depend on it.
static void read_entry(struct cache *cache, struct entry *entry, struct cluster_worker *cluster) {
    const struct key *key = key_of(cache, entry);
    entry->is_reading = true;
    entry->is_void = false;
    entry->op = (struct op){.kind = OP_GET,
                            .key = {.bytes = bytes_of_text(key->name), .db = key->db},
                            .options = OP_PEEK | (cache->broadcasts ? 0 : OP_TRACKED),
                            .flow = &cache->flow};
    if (!cache->broadcasts) {
        subscriber_add(cache->subscriber, TOPIC_KEY, entry->op.key.bytes);
    }
    cluster_submit(cluster, (struct op *[]){&entry->op}, 1);
}

void caches_turn(struct thread *thread) {
    struct process *process = thread->process;
    struct world *world = process->world;
    if (!world->caches || world->hosts[process->host].shunned) {
        return;
    }
    struct cache **place = &world->caches->by_host[process->host];
    struct cache *cache = *place = *place ? *place : new_cache(process);
    if (thread->index != cache->worker || cache->is_syncing || world->now_ms < cache->read_ms) {
        return;
    }
    cache->read_ms = world->now_ms + world_between(world, 1, MOST_PAUSE_MS);
    if (!cache->is_on) {
        turn_on(cache, thread->cluster);
        return;
    }
    struct entry *entry = &cache->entries[world_between(world, 0, ENTRIES - 1)];
    if (!entry->is_cached && !entry->is_reading) {
        read_entry(cache, entry, thread->cluster);
    }
}

void caches_abandon(struct process *process) {
    struct caches *all = process->world->caches;
    if (all && all->by_host[process->host]) {
        subscriber_free(all->by_host[process->host]->subscriber);
        all->by_host[process->host] = NULL;
    }
}
