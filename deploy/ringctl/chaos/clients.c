// Chooses operations, and paces the threads that send them.
#include "deploy/ringctl/chaos/clients.h"

#include "common/monotonic.h"
#include "common/rng.h"
#include "common/util.h"

#include <poll.h>
#include <stdatomic.h>
#include <stdlib.h>

enum {
    WRITERS = 2, // for each node, beside its reader
    WRITER_BATCH = 16,
    READER_REST_MS = 250,
    IDLE_MS = 5,
    HOT_KEYS = 64, // which get a quarter of the operations, so that clients collide
    HOUR_MS = 3600 * 1000,
};

struct client {
    struct clients *clients;
    unsigned node;
    bool reader;
    struct rng rng;
    pthread_t thread;
};

struct clients {
    const struct cluster *cluster;
    struct checked_load *load;
    node_set started;
    _Atomic node_set aimed, held;
    atomic_bool frozen, making_room, stopping;
    struct client all[CHECKER_MAX_NODES][WRITERS + 1];
};

static int64_t choose_ttl_ms(struct rng *rng, enum key_role role) {
    uint64_t choice = rng_below(rng, 3);
    if (role == KEY_REWRITTEN || choice == 0) {
        return 0;
    }
    return role == KEY_SHORT_LIVED && choice == 1 ? 1 + (int64_t)rng_below(rng, 2000)
                                                  : HOUR_MS * (100 + (int64_t)rng_below(rng, 400));
}

static struct operation choose_operation(struct client *client) {
    struct rng *rng = &client->rng;
    const struct settings *settings = client->clients->cluster->settings;
    uint64_t keys = settings->keys;
    struct operation op = {.kind = OPERATION_GET, .node = client->node};
    uint64_t choice = rng_below(rng, 100);
    if (choice < 10) {
        op.kind = choice < 8 && !client->reader ? OPERATION_INCREMENT : OPERATION_COUNT;
        op.key = rng_below(rng, LOAD_COUNTERS);
        return op;
    }
    op.key = rng_below(rng, rng_below(rng, 4) ? keys : MIN_OF(keys, HOT_KEYS));
    enum key_role role = op.key % KEY_ROLES;
    bool frozen = atomic_load(&client->clients->frozen) && op.key / KEY_ROLES % 2;
    if (choice < 55 || client->reader || frozen) {
        return op;
    }
    if (atomic_load(&client->clients->making_room)) {
        op.kind = OPERATION_DELETE;
        return op;
    }
    if (role == KEY_COLD) {
        // Otherwise they would all be evicted for good. These stay deleted through several faults.
        if (settings->full && choice >= 80) {
            op.kind = choice < 90 ? OPERATION_SET : OPERATION_DELETE;
        }
    } else if (role == KEY_SHORT_LIVED && choice >= 90) {
        op.kind = OPERATION_DELETE;
    } else {
        op.kind = role != KEY_REWRITTEN && choice < 70 ? OPERATION_TOUCH : OPERATION_SET;
        op.ttl_ms = choose_ttl_ms(rng, role);
    }
    return op;
}

// The time between a client's batches.
static int64_t interval_us(const struct client *client, node_set aimed) {
    int64_t cycle_us = INT64_C(1000000) * WRITER_BATCH * WRITERS * node_count(aimed);
    return client->reader ? READER_REST_MS * 1000
                          : cycle_us / (int64_t)client->clients->cluster->settings->rate;
}

static void *run_client(void *argument) {
    struct client *client = argument;
    struct clients *clients = client->clients;
    struct ringcache *connection = cluster_client(clients->cluster, client->node);
    for (int64_t due_us = 0; !atomic_load(&clients->stopping);) {
        node_set aimed = atomic_load(&clients->aimed);
        node_set mine = aimed & ~(client->reader ? atomic_load(&clients->held) : 0);
        int64_t now_us = monotonic_ms() * 1000;
        if (!(mine & NODE_BIT(client->node)) || now_us < due_us) {
            poll(NULL, 0, now_us < due_us ? MIN_OF((due_us - now_us + 999) / 1000, 50) : IDLE_MS);
            continue;
        }
        struct operation ops[LOAD_BATCH_MAX];
        size_t count = client->reader ? LOAD_BATCH_MAX : WRITER_BATCH;
        for (size_t i = 0; i < count; i++) {
            ops[i] = choose_operation(client);
        }
        // Time lost to a fault is not made up.
        due_us = MAX_OF(due_us, now_us - 1000) + interval_us(client, aimed);
        if (checked_load_run(clients->load, connection, ops, count) == count) {
            poll(NULL, 0, IDLE_MS);
        }
    }
    ringcache_free(connection);
    return NULL;
}

struct clients *clients_new(const struct cluster *cluster, struct checked_load *load) {
    struct clients *clients = must_calloc(1, sizeof *clients);
    clients->cluster = cluster;
    clients->load = load;
    return clients;
}

void clients_free(struct clients *clients) {
    atomic_store(&clients->stopping, true);
    FOR_EACH_NODE(node, clients->started) {
        for (unsigned i = 0; i <= WRITERS; i++) {
            pthread_join(clients->all[node][i].thread, NULL);
        }
    }
    free(clients);
}

void clients_aim(struct clients *clients, node_set nodes) {
    atomic_store(&clients->aimed, nodes);
    FOR_EACH_NODE(node, nodes & ~clients->started) {
        for (unsigned i = 0; i <= WRITERS; i++) {
            struct client *client = &clients->all[node][i];
            struct rng seeds = {clients->cluster->settings->seed ^ (uint64_t)(node << 8 | i) << 48};
            *client = (struct client){clients, node, i == WRITERS, .rng = {rng_next(&seeds)}};
            if (pthread_create(&client->thread, NULL, run_client, client) != 0) {
                (void)fputs("ringctl: cannot start a thread for the load\n", stderr);
                abort();
            }
        }
    }
    clients->started |= nodes;
}

void clients_hold_readers(struct clients *clients, node_set nodes) {
    atomic_store(&clients->held, nodes);
}

void clients_make_room(struct clients *clients, bool making_room) {
    atomic_store(&clients->making_room, making_room);
}

void clients_freeze_half(struct clients *clients, bool frozen) {
    atomic_store(&clients->frozen, frozen);
}
