// The turns of a process's threads.
#include "tests/sim/cluster/process.h"

#include "common/util.h"
#include "server/cluster/node_private.h"
#include "tests/sim/cluster/caches.h"
#include "tests/sim/cluster/clients.h"
#include "tests/sim/cluster/disk.h"
#include "tests/sim/cluster/evictions.h"
#include "tests/sim/cluster/gossip.h"
#include "tests/sim/cluster/links.h"
#include "tests/sim/cluster/messages.h"
#include "tests/sim/cluster/transactions.h"

#include <stdio.h>

#define EPOCH_MS INT64_C(1800000000000)

enum {
    DISK_POLL_MS = 20
};

int64_t process_clock_ms(const struct process *process) {
    const struct world *world = process->world;
    const struct host *host = &world->hosts[process->host];
    return EPOCH_MS + host->skew_ms + world->now_ms + world->now_ms * host->drift_ppm / 1000000;
}

int64_t process_world_ms(const struct process *process, int64_t clock_ms) {
    return process->world->now_ms + clock_ms - process_clock_ms(process);
}

static void turn(struct world *world, void *subject);

static const struct trouble *trouble_of(const struct thread *thread) {
    static const struct trouble none;
    const struct process *process = thread->process;
    const struct trouble *trouble = &process->world->hosts[process->host].trouble;
    return thread->index == trouble->worker % process->self.workers ? trouble : &none;
}

// A control thread has little to do, so the scheduler favours it over busy workers.
static int64_t lag_ms(const struct thread *thread) {
    struct world *world = thread->process->world;
    int64_t most_ms = world->weather.lag_ms / (thread->index == CONTROL ? 8 : 1);
    return trouble_of(thread)->worker_lag_ms +
           (most_ms ? world_between(world, most_ms / 2, most_ms) : 0);
}

static void schedule(struct thread *thread, int64_t delay_ms) {
    struct world *world = thread->process->world;
    delay_ms += lag_ms(thread);
    if (world->now_ms + delay_ms < thread->turn_ms) {
        thread->turn_ms = world->now_ms + delay_ms;
        world_after(world, delay_ms, turn, thread);
    }
}

void process_wake(struct process *process, unsigned thread) {
    // Threads that wake a little late run in another order, and see several events in one turn.
    schedule(&process->threads[thread], world_chance(process->world, 20));
}

static void depart_if_due(struct process *process, int64_t now_ms) {
    struct node_stats stats;
    node_read_stats(process->node, &stats);
    if (!stats.drained || !clients_retire(process)) {
        return;
    }
    enum departure departure =
        process->world->saves && !process->has_save ? node_close(process->node) : DEPARTURE_DRAINED;
    if (departure == DEPARTURE_DRAINED || departure == DEPARTURE_CLOSED) {
        world_trace(process->world, "%s has left", process->self.name);
        membership_depart(process->membership, now_ms);
        if (departure == DEPARTURE_CLOSED) {
            disk_write_save(process);
        }
        process_kill(process, false);
    }
}

static int64_t control_turn(struct process *process, int64_t now_ms) {
    gossip_deliver(process, now_ms);
    struct vitals vitals;
    node_read_vitals(process->node, now_ms, &vitals);
    node_check_channels(process->node,
                        membership_take_vitals(process->membership, now_ms, &vitals));
    int64_t due_ms = membership_tick(process->membership, now_ms);
    if (disk_tend_save(process)) {
        due_ms = MIN_OF(due_ms, now_ms + DISK_POLL_MS);
    }
    if (process->leaving) {
        depart_if_due(process, now_ms);
    }
    return due_ms;
}

static int64_t worker_turn(struct thread *thread, int64_t now_ms) {
    cluster_begin_turn(thread->cluster, now_ms);
    links_deliver(thread);
    clients_submit(thread);
    messages_turn(thread);
    caches_turn(thread);
    return cluster_end_turn(thread->cluster);
}

static void turn(struct world *world, void *subject) {
    struct thread *thread = subject;
    struct process *process = thread->process;
    if (thread->turn_ms != world->now_ms) {
        return;
    }
    thread->turn_ms = INT64_MAX;
    if (world->now_ms < thread->wakes_ms) {
        schedule(thread, thread->wakes_ms - world->now_ms);
    } else if (process->node && !process->paused && !trouble_of(thread)->worker_stopped) {
        int64_t now_ms = process_clock_ms(process);
        int64_t due_ms =
            thread->index == CONTROL ? control_turn(process, now_ms) : worker_turn(thread, now_ms);
        schedule(thread, MAX_OF(due_ms - now_ms, 0));
    }
}

static void on_wake(void *context, unsigned worker) {
    process_wake(context, worker);
}

static void on_view(void *context, struct view *view) {
    struct process *process = context;
    char names[MAX_HOSTS * 8] = "";
    for (unsigned i = 0; process->world->trace && i < view->count; i++) {
        const struct member *member = &view->members[i];
        size_t used = strlen(names);
        (void)snprintf(names + used, sizeof names - used, " %.4s%s%s", member->name,
                       member->leaving ? "-" : "", member->aside ? " (set aside)" : "");
    }
    world_trace(process->world, "%s sees%s", process->self.name, names);
    node_set_view(process->node, view);
}

static void on_awake(void *context, uint32_t stall_epoch, int64_t until_ms) {
    node_set_awake(((struct process *)context)->node, stall_epoch, until_ms);
}

static void on_suspect(void *context, uint64_t member_id, bool closed) {
    gossip_suspect(((struct thread *)context)->process, member_id, closed);
}

// A turn takes no time.
static int64_t still_clock_us(void *context) {
    (void)context;
    return 0;
}

static void start_node(struct process *process) {
    struct world *world = process->world;
    process->node = node_new(&(struct node_config){.id = process->self.id,
                                                   .worker_count = process->self.workers,
                                                   .slot_count = world->shape.slot_count,
                                                   .quorum = world->quorum_option,
                                                   .memory_bytes = world->memory_bytes,
                                                   .eviction = world->eviction,
                                                   .max_value_bytes = 1 << 20,
                                                   .usual_value_bytes = 1 << 20,
                                                   .request_timeout_ms = REQUEST_TIMEOUT_MS,
                                                   .saves = world->saves,
                                                   .state_wait_ms = STATE_WAIT_MS,
                                                   .seed = rng_next(&world->rng),
                                                   .sabotage = world->sabotage,
                                                   .wake = on_wake,
                                                   .context = process});
    // Frames are small here, so worker 0 would otherwise apply nearly all of them itself.
    process->node->slots.apply_queues.least_handed_bytes = process->self.id % 4 * 64;
    for (unsigned i = 0; i <= CONTROL; i++) {
        process->threads[i] = (struct thread){.process = process, .index = i, .turn_ms = INT64_MAX};
    }
    for (unsigned i = 0; i < process->self.workers; i++) {
        struct cluster_io io = {
            &process->threads[i],       links_dial,    links_send, links_close, on_suspect, NULL,
            transactions_run_procedure, still_clock_us};
        process->threads[i].cluster = node_attach(process->node, i, &io);
    }
}

static void start_membership(struct process *process, bool seeded) {
    struct world *world = process->world;
    struct membership_config config = {
        process->self, "sim", world->shape, world->quorum_option, rng_next(&world->rng), false};
    struct membership_io io = {process, gossip_send, gossip_exchange, on_view, on_awake, NULL};
    process->membership = membership_new(&config, &io, process_clock_ms(process));
    struct gossip_address seeds[MAX_HOSTS];
    for (unsigned host = 0; host < world->host_count; host++) {
        seeds[host] = (struct gossip_address){"127.0.0.1", gossip_port_of(host)};
    }
    membership_set_seeds(process->membership, process_clock_ms(process), seeds,
                         seeded ? world->host_count : 0);
}

void process_start(struct world *world, unsigned host, bool seeded) {
    struct process *process = world_allocate(world, sizeof *process);
    process->world = world;
    process->host = host;
    process->letters_end = &process->letters;
    process->self =
        (struct member){.id = rng_next(&world->rng) | 1,
                        .weight = 1,
                        .host = "127.0.0.1",
                        .port = 1,
                        .peer_port = gossip_port_of(host),
                        .workers = (uint16_t)world_between(world, 1, world->most_workers)};
    (void)snprintf(process->self.name, sizeof process->self.name, "n%u", host);
    if (world->zones) {
        (void)snprintf(process->self.zone, sizeof process->self.zone, "z%u", host % 3);
    }
    world->hosts[host].process = process;
    world->hosts[host].powered_off = false;
    world_trace(world, "start %s", process->self.name);
    start_node(process);
    evictions_watch(process);
    disk_open_save(process);
    start_membership(process, seeded);
    process_resume(process);
}

void process_kill(struct process *process, bool silently) {
    struct host *host = &process->world->hosts[process->host];
    world_trace(process->world, "%s %s", silently ? "power off" : "end", process->self.name);
    host->process = NULL;
    host->powered_off = silently;
    node_free(process->node);
    process->node = NULL;
    links_abandon(process);
    clients_abandon(process);
    messages_abandon(process);
    caches_abandon(process);
    membership_free(process->membership);
}

void process_pause(struct process *process) {
    world_trace(process->world, "pause %s", process->self.name);
    process->paused = true;
}

void process_resume(struct process *process) {
    if (process->paused) {
        world_trace(process->world, "resume %s", process->self.name);
    }
    process->paused = false;
    schedule(&process->threads[CONTROL], world_between(process->world, 0, 3));
    for (unsigned i = 0; i < process->self.workers; i++) {
        schedule(&process->threads[i], world_between(process->world, 0, 3));
    }
}

void process_leave(struct process *process) {
    world_trace(process->world, "leave %s", process->self.name);
    process->leaving = true;
    membership_leave(process->membership, process_clock_ms(process));
    process_wake(process, CONTROL);
}
