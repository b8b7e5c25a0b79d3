// Chooses operations, and paces the threads that send them.
#include "deploy/ringctl/chaos/load.h"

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
    struct load *load;
    unsigned node;
    bool reader;
    struct rng rng;
    pthread_t thread;
};

struct load {
    const struct fleet *fleet;
    struct ledger *ledger;
    node_set started;
    _Atomic node_set aimed, held;
    atomic_bool frozen, stopping;
    struct client clients[CHECKER_MAX_NODES][WRITERS + 1];
};

static int64_t choose_ttl_ms(struct rng *rng, enum key_role role) {
    uint64_t choice = rng_below(rng, 3);
    if (role == KEY_REWRITTEN || choice == 0) {
        return 0;
    }
    return role == KEY_FLEETING && choice == 1 ? 1 + (int64_t)rng_below(rng, 2000)
                                               : HOUR_MS * (100 + (int64_t)rng_below(rng, 400));
}

static struct act choose_act(struct client *client) {
    struct rng *rng = &client->rng;
    uint64_t keys = client->load->fleet->settings->keys;
    struct act act = {.kind = ACT_GET, .node = client->node};
    uint64_t choice = rng_below(rng, 100);
    if (choice < 10) {
        act.kind = choice < 8 && !client->reader ? ACT_INCREMENT : ACT_COUNT;
        act.key = rng_below(rng, LEDGER_COUNTERS);
        return act;
    }
    act.key = rng_below(rng, rng_below(rng, 4) ? keys : MIN_OF(keys, HOT_KEYS));
    enum key_role role = act.key % KEY_ROLES;
    bool frozen = atomic_load(&client->load->frozen) && act.key / KEY_ROLES % 2;
    if (choice < 55 || client->reader || role == KEY_COLD || frozen) {
        return act;
    }
    if (role == KEY_FLEETING && choice >= 90) {
        act.kind = ACT_DELETE;
    } else {
        act.kind = role != KEY_REWRITTEN && choice < 70 ? ACT_TOUCH : ACT_SET;
        act.ttl_ms = choose_ttl_ms(rng, role);
    }
    return act;
}

// The time between a client's batches.
static int64_t interval_us(const struct client *client, node_set aimed) {
    int64_t round_us = INT64_C(1000000) * WRITER_BATCH * WRITERS * node_count(aimed);
    return client->reader ? READER_REST_MS * 1000
                          : round_us / (int64_t)client->load->fleet->settings->rate;
}

static void *run_client(void *argument) {
    struct client *client = argument;
    struct load *load = client->load;
    struct ringcache *connection = fleet_client(load->fleet, client->node);
    for (int64_t due_us = 0; !atomic_load(&load->stopping);) {
        node_set aimed = atomic_load(&load->aimed);
        node_set mine = aimed & ~(client->reader ? atomic_load(&load->held) : 0);
        int64_t now_us = monotonic_ms() * 1000;
        if (!(mine & NODE_BIT(client->node)) || now_us < due_us) {
            poll(NULL, 0, now_us < due_us ? MIN_OF((due_us - now_us + 999) / 1000, 50) : IDLE_MS);
            continue;
        }
        struct act acts[LEDGER_BATCH_MAX];
        size_t count = client->reader ? LEDGER_BATCH_MAX : WRITER_BATCH;
        for (size_t i = 0; i < count; i++) {
            acts[i] = choose_act(client);
        }
        // Time lost to a fault is not made up.
        due_us = MAX_OF(due_us, now_us - 1000) + interval_us(client, aimed);
        if (ledger_run(load->ledger, connection, acts, count) == count) {
            poll(NULL, 0, IDLE_MS);
        }
    }
    ringcache_free(connection);
    return NULL;
}

struct load *load_new(const struct fleet *fleet, struct ledger *ledger) {
    struct load *load = must_calloc(1, sizeof *load);
    load->fleet = fleet;
    load->ledger = ledger;
    return load;
}

void load_free(struct load *load) {
    atomic_store(&load->stopping, true);
    FOR_EACH_NODE(node, load->started) {
        for (unsigned i = 0; i <= WRITERS; i++) {
            pthread_join(load->clients[node][i].thread, NULL);
        }
    }
    free(load);
}

void load_aim(struct load *load, node_set nodes) {
    atomic_store(&load->aimed, nodes);
    FOR_EACH_NODE(node, nodes & ~load->started) {
        for (unsigned i = 0; i <= WRITERS; i++) {
            struct client *client = &load->clients[node][i];
            struct rng seeds = {load->fleet->settings->seed ^ (uint64_t)(node << 8 | i) << 48};
            *client = (struct client){load, node, i == WRITERS, .rng = {rng_next(&seeds)}};
            if (pthread_create(&client->thread, NULL, run_client, client) != 0) {
                (void)fputs("ringctl: cannot start a thread for the load\n", stderr);
                abort();
            }
        }
    }
    load->started |= nodes;
}

void load_hold_readers(struct load *load, node_set nodes) {
    atomic_store(&load->held, nodes);
}

void load_freeze_half(struct load *load, bool frozen) {
    atomic_store(&load->frozen, frozen);
}
