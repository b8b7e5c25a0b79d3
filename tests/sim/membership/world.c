// Runs the simulated world, a millisecond at a time.
#include "tests/sim/membership/world.h"

#include "common/util.h"

#include <stdio.h>
#include <stdlib.h>
#include <xxhash.h>

enum {
    START_MS = 1000 * 1000 * 1000,
    FIRST_PORT = 10000, // a node's port gives its index
    TCP_RETRANSMIT_MS = 200,
    MAX_LOG_BYTES = 16 * 1024,
};

enum parcel_kind {
    PARCEL_DATAGRAM,
    PARCEL_REQUEST,
    PARCEL_OUTCOME,
};

struct parcel {
    struct parcel *next;
    enum parcel_kind kind;
    unsigned from, to;
    uint64_t caller_id; // these three are for exchanges
    struct gossip_exchange exchange;
    enum exchange_result result;
    size_t size;
    uint8_t data[];
};

static void enqueue(struct parcel_queue *queue, struct parcel *parcel) {
    parcel->next = NULL;
    *(queue->first ? &queue->last->next : &queue->first) = parcel;
    queue->last = parcel;
}

static struct parcel *dequeue(struct parcel_queue *queue) {
    struct parcel *parcel = queue->first;
    queue->first = parcel ? parcel->next : NULL;
    return parcel;
}

static void discard(struct parcel_queue *queue) {
    while (queue->first) {
        free(dequeue(queue));
    }
}

static bool chance(struct world *world, unsigned percent) {
    return percent && rng_below(&world->rng, 100) < percent;
}

static void post(struct world *world, struct parcel head, struct bytes bytes) {
    int64_t delay_ms = 1 + (int64_t)rng_below(&world->rng, world->max_delay_ms);
    if (head.kind != PARCEL_DATAGRAM && chance(world, world->loss_percent)) {
        delay_ms += TCP_RETRANSMIT_MS;
    }
    struct parcel *parcel = must_realloc(NULL, sizeof *parcel + bytes.size);
    *parcel = head;
    parcel->size = bytes.size;
    if (bytes.size) {
        memcpy(parcel->data, bytes.data, bytes.size);
    }
    world->trace = XXH3_64bits_withSeed(parcel->data, bytes.size, world->trace + world->now_ms);
    enqueue(&world->wheel[(world->now_ms + delay_ms) % WORLD_WHEEL_MS], parcel);
}

static void require(struct sim_node *node, bool holds, const char *rule) {
    if (!holds) {
        printf("\nnode %u at %lld ms broke the rule that %s\n", node->index,
               (long long)(node->world->now_ms - START_MS), rule);
        node->world->violations++;
    }
}

static unsigned fault_of(const struct world *world, unsigned from, unsigned to) {
    return world->links[(size_t)from * world->count + to];
}

static void io_send(void *context, const struct member *member, struct bytes datagram) {
    struct sim_node *node = context;
    struct world *world = node->world;
    unsigned to = member->peer_port - FIRST_PORT;
    require(node, datagram.size <= MEMBERSHIP_DATAGRAM_BYTES, "a datagram fits a packet");
    for (int copies = 1 + chance(world, world->duplicate_percent); copies; copies--) {
        if (!(fault_of(world, node->index, to) & LINK_NO_UDP) &&
            !chance(world, world->loss_percent)) {
            post(world, (struct parcel){.kind = PARCEL_DATAGRAM, .from = node->index, .to = to},
                 datagram);
        }
    }
}

static void io_exchange(void *context, const struct gossip_exchange *exchange,
                        struct bytes request) {
    struct sim_node *node = context;
    struct world *world = node->world;
    unsigned to = exchange->to.port - FIRST_PORT;
    struct parcel head = {.kind = PARCEL_REQUEST,
                          .from = node->index,
                          .to = to,
                          .caller_id = node->config.self.id,
                          .exchange = *exchange};
    unsigned fault = fault_of(world, node->index, to);
    if (fault == LINK_REJECT) {
        head.kind = PARCEL_OUTCOME;
        head.to = node->index;
        head.result = EXCHANGE_REFUSED;
        post(world, head, bytes_of(NULL, 0));
    } else if (!((fault | fault_of(world, to, node->index)) & LINK_NO_TCP)) {
        post(world, head, request);
    }
}

static void count_live_drops(struct sim_node *node, const struct view *view) {
    struct world *world = node->world;
    unsigned at = 0;
    for (unsigned i = 0; i < node->view->count; i++) {
        const struct member *old = &node->view->members[i];
        while (at + 1 < view->count && strcmp(view->members[at].name, old->name) < 0) {
            at++;
        }
        const struct sim_node *other = &world->nodes[old->peer_port - FIRST_PORT];
        if (view->members[at].id != old->id && other->membership &&
            other->config.self.id == old->id) {
            world->live_drops++;
            if (world->on_live_drop) {
                world->on_live_drop(world, node->index, other->index);
            }
        }
    }
}

static void io_view(void *context, struct view *view) {
    struct sim_node *node = context;
    for (unsigned i = 1; i < view->count; i++) {
        require(node, strcmp(view->members[i - 1].name, view->members[i].name) != 0,
                "a view has each name once");
    }
    if (node->view) {
        require(node, view->checksum != node->view->checksum, "a published view is new");
        count_live_drops(node, view);
    } else {
        node->first_view_ms = node->world->now_ms;
    }
    view_release(node->view);
    node->view = view;
}

static void io_awake(void *context, uint32_t stall_epoch, int64_t until_ms) {
    struct sim_node *node = context;
    require(node, node->view && node->view->members[node->view->self].stall_epoch == stall_epoch,
            "the view has a stall epoch before the lease does");
    node->lease_until_ms = until_ms - node->skew_ms;
}

static void io_log(void *context, enum log_level level, const char *text) {
    struct sim_node *node = context;
    if (level >= LOG_LEVEL_WARN && node->log.size < MAX_LOG_BYTES) {
        buf_printf(&node->log, "%s %s\n", level == LOG_LEVEL_ERROR ? "error" : "warn", text);
    }
}

struct world *world_new(unsigned count, uint64_t seed) {
    struct world *world = must_calloc(1, sizeof *world);
    world->rng.state = seed;
    world->now_ms = START_MS;
    world->count = count;
    world->max_delay_ms = 2;
    world->nodes = must_calloc(count, sizeof *world->nodes);
    world->links = must_calloc(count, count);
    for (unsigned i = 0; i < count; i++) {
        struct sim_node *node = &world->nodes[i];
        node->world = world;
        node->index = i;
        node->config = (struct membership_config){
            .self = {.weight = 1,
                     .host = "10.20.30.40",
                     .port = 7400,
                     .peer_port = (uint16_t)(FIRST_PORT + i),
                     .memcached_port = 7600,
                     .http_port = 7700,
                     .workers = 2},
            .cluster = "default",
            .shape = {.copies = 2, .slot_count = 4, .labels_per_weight = 1}};
        (void)snprintf(node->config.self.name, MEMBER_NAME_BYTES, "cache-%04u", i);
    }
    return world;
}

void world_free(struct world *world) {
    for (unsigned i = 0; i < world->count; i++) {
        world_kill(world, i);
        buf_free(&world->nodes[i].log);
    }
    for (size_t i = 0; i < WORLD_WHEEL_MS; i++) {
        discard(&world->wheel[i]);
    }
    free(world->links);
    free(world->nodes);
    free(world);
}

int64_t world_clock(const struct world *world, unsigned node) {
    return world->now_ms + world->nodes[node].skew_ms;
}

void world_start(struct world *world, unsigned node, int seed) {
    struct sim_node *own = &world->nodes[node];
    own->config.self.id = rng_next(&world->rng) | 1;
    own->config.seed = rng_next(&world->rng);
    struct membership_io io = {own, io_send, io_exchange, io_view, io_awake, io_log};
    own->membership = membership_new(&own->config, &io, world_clock(world, node));
    own->due_ms = own->paused_until_ms = own->lease_until_ms = 0;
    if (seed >= 0) {
        struct gossip_address address = {"10.20.30.40", (uint16_t)(FIRST_PORT + seed)};
        membership_set_seeds(own->membership, world_clock(world, node), &address, 1);
    }
}

void world_kill(struct world *world, unsigned node) {
    struct sim_node *own = &world->nodes[node];
    membership_free(own->membership);
    view_release(own->view);
    discard(&own->backlog);
    own->membership = NULL;
    own->view = NULL;
    own->paused_until_ms = 0;
}

void world_close_link(struct world *world, unsigned node, uint64_t id) {
    struct sim_node *own = &world->nodes[node];
    if (own->membership && world->now_ms >= own->paused_until_ms) {
        membership_suspect(own->membership, world_clock(world, node), id, true);
        own->due_ms = 0;
    }
}

void world_link(struct world *world, unsigned from, unsigned to, enum link_fault fault) {
    world->links[(size_t)from * world->count + to] = from == to ? LINK_OPEN : (uint8_t)fault;
}

void world_heal(struct world *world) {
    memset(world->links, LINK_OPEN, (size_t)world->count * world->count);
}

static void serve(struct world *world, const struct parcel *request) {
    struct membership *membership = world->nodes[request->to].membership;
    struct parcel head = *request;
    struct buf reply = {0};
    head.kind = PARCEL_OUTCOME;
    head.to = request->from;
    head.result = membership ? EXCHANGE_ANSWERED : EXCHANGE_REFUSED;
    if (membership) {
        membership_serve(membership, world_clock(world, request->to),
                         bytes_of(request->data, request->size), &reply);
    }
    if (!(fault_of(world, request->to, request->from) & LINK_NO_TCP)) {
        post(world, head, buf_bytes(&reply));
    }
    buf_free(&reply);
}

static void deliver(struct world *world, struct parcel *parcel) {
    struct sim_node *node = &world->nodes[parcel->to];
    if (world->now_ms < node->paused_until_ms) {
        enqueue(&node->backlog, parcel);
        return;
    }
    int64_t now_ms = world_clock(world, parcel->to);
    struct bytes bytes = bytes_of(parcel->data, parcel->size);
    if (parcel->kind == PARCEL_REQUEST) {
        serve(world, parcel);
    } else if (node->membership && parcel->kind == PARCEL_DATAGRAM) {
        membership_receive(node->membership, now_ms, bytes);
    } else if (node->membership && parcel->caller_id == node->config.self.id &&
               now_ms - parcel->exchange.started_ms < MEMBERSHIP_EXCHANGE_TIMEOUT_MS) {
        membership_exchanged(node->membership, now_ms, &parcel->exchange, parcel->result, bytes);
    }
    node->due_ms = 0;
    free(parcel);
}

static void step(struct world *world) {
    struct parcel_queue *arrivals = &world->wheel[++world->now_ms % WORLD_WHEEL_MS];
    while (arrivals->first) {
        deliver(world, dequeue(arrivals));
    }
    for (unsigned i = 0; i < world->count; i++) {
        struct sim_node *node = &world->nodes[i];
        if (!node->membership || world->now_ms < node->paused_until_ms) {
            continue;
        }
        while (node->backlog.first) {
            deliver(world, dequeue(&node->backlog));
        }
        if (world->now_ms >= node->due_ms) {
            node->due_ms = membership_tick(node->membership, world_clock(world, i)) - node->skew_ms;
            require(node, node->due_ms <= world->now_ms + MEMBERSHIP_TICK_MS, "ticks are frequent");
        }
    }
}

void world_run(struct world *world, int64_t duration_ms) {
    for (int64_t i = 0; i < duration_ms; i++) {
        step(world);
    }
}

bool world_agrees(const struct world *world, unsigned first, unsigned end) {
    // Each node's word on itself, summed, is the checksum that all must have.
    uint64_t wanted = 0;
    for (const struct sim_node *node = &world->nodes[first]; node < &world->nodes[end]; node++) {
        if (node->membership && !node->view) {
            return false;
        }
        wanted += node->view ? member_checksum(&node->view->members[node->view->self]) : 0;
    }
    for (const struct sim_node *node = &world->nodes[first]; node < &world->nodes[end]; node++) {
        if (node->view && node->view->checksum != wanted) {
            return false;
        }
    }
    return true;
}

int64_t world_converge(struct world *world, unsigned first, unsigned end, int64_t limit_ms) {
    int64_t taken_ms = 0;
    for (; taken_ms <= limit_ms && !world_agrees(world, first, end); taken_ms++) {
        step(world);
    }
    return taken_ms;
}

struct world *world_formed(unsigned count, uint64_t seed) {
    struct world *world = world_new(count, seed);
    for (unsigned i = 0; i < count; i++) {
        world_start(world, i, i ? 0 : -1);
        world_run(world, (int64_t)rng_below(&world->rng, 1 + 400 / count));
    }
    world_converge(world, 0, count, 10 * 1000);
    require(world->nodes, world_agrees(world, 0, count), "a cluster forms");
    world_run(world, 1000 + (int64_t)rng_below(&world->rng, 300));
    return world;
}

bool world_logged(const struct world *world, unsigned node, const char *text) {
    const struct buf *log = &world->nodes[node].log;
    return log->size && memmem(log->data, log->size, text, strlen(text));
}
