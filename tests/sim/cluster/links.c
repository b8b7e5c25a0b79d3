// Simulated connections.
#include "tests/sim/cluster/links.h"

#include "common/util.h"
#include "tests/sim/cluster/gossip.h"
#include "tests/sim/cluster/network.h"
#include "tests/sim/cluster/process.h"

enum {
    ORPHAN_MS = 10000
};

struct end {
    struct connection *connection;
    struct end *next; // of its process
    struct end *next_news;
    unsigned host;
    struct thread *thread; // NULL until the connection is made
    struct link *link;     // NULL until it is accepted
    bool closed;           // by its own process
    int64_t closed_ms;

    // Towards this end.
    struct buf flying, arrived;
    size_t leg_bytes; // how much of `flying` the scheduled delivery brings
    bool scheduled, has_news, ended;
    // A write too large for the way is in `flying`, after this many bytes. Nothing overtakes it.
    bool jammed;
    size_t jam_offset;
};

struct connection {
    struct connection *next;
    struct end ends[2]; // the dialler's first
    uint64_t target_id;
    unsigned number;
    int via_host; // or -1
    struct process *via;
};

static struct end *other(struct end *end) {
    return &end->connection->ends[end == end->connection->ends];
}

static bool way_is_open(const struct world *world, const struct connection *connection) {
    unsigned a = connection->ends[0].host;
    unsigned b = connection->ends[1].host;
    if (connection->via_host < 0) {
        return network_connects(world, a, b);
    }
    unsigned via = (unsigned)connection->via_host;
    return network_connects(world, a, via) && network_connects(world, via, b) &&
           !(connection->via && connection->via->node && connection->via->paused);
}

// These two are about the way towards `end`.
static bool loses_large(const struct world *world, struct end *end) {
    int via = end->connection->via_host;
    unsigned from = other(end)->host;
    return via < 0 ? network_loses_large(world, from, end->host)
                   : network_loses_large(world, from, (unsigned)via) ||
                         network_loses_large(world, (unsigned)via, end->host);
}

static int64_t trip_ms(struct world *world, struct end *end) {
    int via = end->connection->via_host;
    unsigned from = other(end)->host;
    if (via < 0) {
        return network_stream_trip_ms(world, from, end->host);
    }
    int64_t first_ms = network_stream_trip_ms(world, from, (unsigned)via);
    return first_ms + network_stream_trip_ms(world, (unsigned)via, end->host);
}

static void notify(struct end *end) {
    if (end->thread && !end->closed && !end->has_news) {
        end->has_news = true;
        end->next_news = end->thread->news;
        end->thread->news = end;
        process_wake(end->thread->process, end->thread->index);
    }
}

static void drop_flying(struct end *end) {
    end->flying.size = end->leg_bytes = 0;
    end->jammed = false;
}

static void reset(struct connection *connection) {
    for (int i = 0; i < 2; i++) {
        drop_flying(&connection->ends[i]);
        connection->ends[i].ended = true;
        notify(&connection->ends[i]);
    }
}

static void deliver(struct world *world, void *subject);

static void send_towards(struct world *world, struct end *end) {
    if (!end->scheduled && end->connection->ends[1].thread && !end->ended && !end->closed) {
        end->scheduled = true;
        end->leg_bytes = end->flying.size;
        world_after(world, trip_ms(world, end), deliver, end);
    }
}

static bool is_stalled(const struct world *world, struct end *end) {
    return !way_is_open(world, end->connection) || (end->jammed && !end->jam_offset) ||
           world->hosts[other(end)->host].trouble.unheard == &world->hosts[end->host];
}

// Moves what one delivery brings from `flying` to `arrived`.
static void land(struct world *world, struct end *end) {
    size_t size = end->jammed ? MIN_OF(end->leg_bytes, end->jam_offset) : end->leg_bytes;
    if (size && world_chance(world, 10)) {
        size = (size_t)world_between(world, 1, (int64_t)size);
    }
    end->jam_offset -= end->jammed ? size : 0;
    if (size == end->flying.size && !end->arrived.size) {
        struct buf empty = end->arrived; // the usual case needs no copying
        end->arrived = end->flying;
        end->flying = empty;
    } else {
        buf_append(&end->arrived, end->flying.data, size);
        buf_consume(&end->flying, size);
    }
}

static void deliver(struct world *world, void *subject) {
    struct end *end = subject;
    const struct end *sender = other(end);
    end->jammed = end->jammed && loses_large(world, end);
    bool stalled = is_stalled(world, end);
    if (end->closed || end->ended ||
        (stalled && sender->closed && world->now_ms > sender->closed_ms + ORPHAN_MS)) {
        end->scheduled = false;
        return;
    }
    if (stalled) {
        world_after(world, NETWORK_RETRANSMIT_MS, deliver, end);
        return;
    }
    if (end->connection->via && !end->connection->via->node) {
        reset(end->connection);
        return;
    }
    land(world, end);
    end->scheduled = false;
    end->ended = sender->closed && !end->flying.size;
    notify(end);
    if (end->flying.size) {
        send_towards(world, end);
    }
}

static void attach(struct end *end, struct thread *thread) {
    end->thread = thread;
    end->next = thread->process->ends;
    thread->process->ends = end;
}

static void establish(struct world *world, void *subject) {
    struct connection *connection = subject;
    struct process *target = world->hosts[connection->ends[1].host].process;
    connection->via = connection->via_host < 0 ? NULL : world->hosts[connection->via_host].process;
    if (!way_is_open(world, connection)) {
        return;
    }
    if (!target || target->self.id != connection->target_id ||
        (connection->via_host >= 0 && !connection->via)) {
        reset(connection);
        return;
    }
    attach(&connection->ends[1], &target->threads[connection->number % target->self.workers]);
    send_towards(world, &connection->ends[1]);
}

void *links_dial(void *context, struct link *link, const struct member *to,
                 const struct member *via, unsigned number) {
    struct thread *thread = context;
    struct world *world = thread->process->world;
    struct connection *connection = world_allocate(world, sizeof *connection);
    *connection = (struct connection){
        .next = world->connections,
        .ends = {{.connection = connection, .host = thread->process->host, .link = link},
                 {.connection = connection, .host = gossip_host_of(to->peer_port)}},
        .target_id = to->id,
        .number = number,
        .via_host = via ? (int)gossip_host_of(via->peer_port) : -1,
    };
    world->connections = connection;
    attach(&connection->ends[0], thread);
    world_after(world, trip_ms(world, &connection->ends[1]), establish, connection);
    return &connection->ends[0];
}

void links_send(void *context, void *handle, struct bytes bytes) {
    struct world *world = ((struct thread *)context)->process->world;
    struct end *far = other(handle);
    world->link_bytes += bytes.size;
    if (far->closed && !((struct end *)handle)->ended) {
        send_towards(world, handle);
    } else if (!far->ended) {
        size_t small_bytes = world->has_racks ? NETWORK_RACK_SMALL_BYTES : NETWORK_SMALL_BYTES;
        if (!far->jammed && bytes.size > small_bytes && loses_large(world, far)) {
            far->jammed = true;
            far->jam_offset = far->flying.size;
        }
        buf_append_bytes(&far->flying, bytes);
        send_towards(world, far);
    }
}

void links_close(void *context, void *handle) {
    struct world *world = ((struct thread *)context)->process->world;
    struct end *end = handle;
    struct end *far = other(end);
    end->closed = true;
    end->closed_ms = world->now_ms;
    if (world->hosts[end->host].powered_off || world_chance(world, 50)) {
        drop_flying(far);
    }
    send_towards(world, far);
}

static void hand_over(struct end *end) {
    struct thread *thread = end->thread;
    if (!end->link) {
        uint64_t dialler = end->connection->ends[0].thread->process->self.id;
        end->link = cluster_accept(thread->cluster, end, dialler, end->connection->number);
    }
    if (!end->link) {
        links_close(thread, end);
    }
    if (!end->closed && end->arrived.size) {
        buf_consume(&end->arrived, link_receive(end->link, buf_bytes(&end->arrived)));
    }
    if (!end->closed && end->ended) {
        links_close(thread, end);
        link_closed(end->link);
    }
}

static struct end *reverse_news(struct end *news) {
    struct end *reversed = NULL;
    for (struct end *next; news; news = next) {
        next = news->next_news;
        news->next_news = reversed;
        reversed = news;
    }
    return reversed;
}

// Either an old link or the one that replaces it may be read first.
void links_deliver(struct thread *thread) {
    if (thread->news && thread->news->next_news && world_chance(thread->process->world, 50)) {
        thread->news = reverse_news(thread->news);
    }
    while (thread->news) {
        struct end *end = thread->news;
        thread->news = end->next_news;
        end->has_news = false;
        if (!end->closed) {
            hand_over(end);
        }
    }
}

void links_abandon(struct process *process) {
    for (struct end *end = process->ends; end; end = end->next) {
        if (!end->closed) {
            links_close(end->thread, end);
        }
    }
    for (struct connection *each = process->world->connections; each; each = each->next) {
        if (each->via == process) {
            send_towards(process->world, &each->ends[0]);
            send_towards(process->world, &each->ends[1]);
        }
    }
}

void links_reset_some(struct world *world, unsigned percent) {
    world_trace(world, "reset links");
    for (struct connection *each = world->connections; each; each = each->next) {
        if (!each->ends[0].closed && way_is_open(world, each) && world_chance(world, percent)) {
            reset(each);
        }
    }
}

void links_free(struct world *world) {
    for (struct connection *each = world->connections; each; each = each->next) {
        for (int i = 0; i < 2; i++) {
            buf_free(&each->ends[i].flying);
            buf_free(&each->ends[i].arrived);
        }
    }
}
