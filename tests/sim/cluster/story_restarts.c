// Stories of a whole cluster that stops with its keys, and starts again.
#include "common/util.h"
#include "tests/sim/cluster/actions.h"
#include "tests/sim/cluster/faults.h"
#include "tests/sim/cluster/process.h"
#include "tests/sim/cluster/stories.h"
#include "tests/sim/cluster/survey.h"

enum {
    EPISODES = 2,
    SIGNAL_GAP_MS = 80,
    START_GAP_MS = 700,
    STOP_LIMIT_MS = 20000,
    PARTED_MS = 4000,
    MOST_HOSTS = 16,
};

// Hosts, in a random order.
struct crew {
    unsigned hosts[MOST_HOSTS];
    unsigned count;
};

static struct crew running_crew(struct world *world) {
    struct crew crew = {0};
    for (unsigned host = 0; host < world->host_count; host++) {
        if (world->hosts[host].process) {
            unsigned place = (unsigned)world_between(world, 0, crew.count);
            crew.hosts[crew.count++] = crew.hosts[place];
            crew.hosts[place] = host;
        }
    }
    return crew;
}

static void signal_all(struct world *world, const struct crew *crew) {
    for (unsigned i = 0; i < crew->count; i++) {
        struct process *process = world->hosts[crew->hosts[i]].process;
        if (process && !process->leaving) {
            process_leave(process);
        }
        script_linger(world, SIGNAL_GAP_MS);
    }
}

static void kill_all(struct world *world) {
    for (unsigned host = 0; host < world->host_count; host++) {
        if (world->hosts[host].process) {
            process_kill(world->hosts[host].process, false);
        }
    }
}

// What is left at the end is killed, as it would stop at its --drain-timeout.
static bool await_stop(struct world *world) {
    for (int waited_ms = 0; survey_running(world) && waited_ms < STOP_LIMIT_MS; waited_ms += 10) {
        world_run(world, 10);
    }
    bool has_stopped = !survey_running(world);
    kill_all(world);
    return has_stopped;
}

static void stop_in_order(struct world *world, const struct crew *crew) {
    signal_all(world, crew);
    if (!await_stop(world)) {
        world_violation(world, "stuck: the cluster does not stop");
    }
    world_run(world, world_between(world, 0, 3000));
}

static void start_all(struct world *world, const struct crew *crew, unsigned from) {
    for (unsigned i = from; i < crew->count; i++) {
        if (!world->hosts[crew->hosts[i]].process) {
            process_start(world, crew->hosts[i], true);
        }
        script_linger(world, START_GAP_MS);
    }
}

// So that an older state would show.
static void overwrite(struct world *world) {
    struct process *process = survey_pick(world);
    if (process) {
        struct client *client = clients_connect(process);
        client_sweep(client, action_store, KEY_HOT);
        client_sweep(client, action_store, KEY_COLD);
        client_sweep(client, action_delete, KEY_DOOMED);
        script_await_answers(world);
    }
}

// Nothing is lost, though a join may be under way, and a node may have to start twice.
void tell_warm_restart(struct world *world) {
    for (int i = 0; i < EPISODES && !*world->violation; i++) {
        if (world_chance(world, 30) && fault_start(world)) {
            while (!survey_one_ring(world) && !*world->violation) {
                world_run(world, 5);
            }
            script_linger(world, 200);
        }
        struct crew crew = running_crew(world);
        stop_in_order(world, &crew);
        // One that had yet to join has no save, so it would start a cluster of its own.
        if (crew.count > 1 && world_chance(world, 40) && world->hosts[crew.hosts[0]].save.size) {
            process_start(world, crew.hosts[0], true);
            world_run(world, world_between(world, 0, 2500));
            struct process *early = world->hosts[crew.hosts[0]].process;
            if (world_chance(world, 50)) {
                process_kill(early, false);
            } else {
                stop_in_order(world, &crew);
            }
        }
        start_all(world, &crew, 0);
        script_settle(world);
        script_read_all(world);
        world_run(world, world_between(world, 0, 1000));
    }
}

// The others give up on it and serve, and may crash before it comes with its save.
static void return_late(struct world *world, const struct crew *crew) {
    stop_in_order(world, crew);
    start_all(world, crew, 1);
    world_run(world, STATE_WAIT_MS + 3000);
    overwrite(world);
    if (world_chance(world, 50)) {
        kill_all(world);
    }
}

// The cluster has started warm and served, and then crashes, or stops again. One node is given its
// first save back, and so may a second be.
static void bring_old_save(struct world *world, const struct crew *crew) {
    stop_in_order(world, crew);
    struct buf old = {0};
    buf_append_bytes(&old, buf_bytes(&world->hosts[crew->hosts[0]].save));
    start_all(world, crew, 0);
    script_settle(world);
    overwrite(world);
    history_open(world->history, WINDOW_LOSS);
    if (world_chance(world, 50)) {
        kill_all(world);
    } else {
        stop_in_order(world, crew);
    }
    unsigned holders = world_chance(world, 50) ? crew->count : 1;
    for (unsigned i = 0; i < holders && crew->count > 1; i++) {
        buf_free(&world->hosts[crew->hosts[i]].save);
        buf_append_bytes(&world->hosts[crew->hosts[i]].save, buf_bytes(&old));
    }
    buf_free(&old);
}

static void damage_save(struct world *world, const struct crew *crew) {
    stop_in_order(world, crew);
    struct buf *save = &world->hosts[crew->hosts[world_between(world, 0, crew->count - 1)]].save;
    size_t at = save->size ? (size_t)world_between(world, 0, (int64_t)save->size - 1) : 0;
    if (save->size && world_chance(world, 70)) {
        save->data[at] ^= (uint8_t)world_between(world, 1, UINT8_MAX);
    } else {
        save->size = at;
    }
}

// A node that has no save may then be the first to start, and serve before the others come.
static void crash_in_stop(struct world *world, const struct crew *crew) {
    signal_all(world, crew);
    script_linger(world, 300);
    if (world->hosts[crew->hosts[0]].process) {
        process_kill(world->hosts[crew->hosts[0]].process, world_chance(world, 30));
    }
    await_stop(world);
    if (world_chance(world, 50)) {
        process_start(world, crew->hosts[0], true);
        world_run(world, 2000);
        overwrite(world);
    }
}

// Each side takes writes that the other lacks, so neither has the last state.
static void stop_apart(struct world *world, const struct crew *crew) {
    struct window *window = history_open(world->history, WINDOW_PARTITION);
    fault_partition(world, survey_pick(world),
                    world->quorum ? (uint8_t[MAX_HOSTS]){0} : window->sides);
    world_run(world, PARTED_MS);
    overwrite(world);
    signal_all(world, crew);
    await_stop(world);
    fault_heal(world);
    window->until_ms = world->now_ms;
    world_run(world, 1);
    process_start(world, crew->hosts[0], true);
    world_run(world, 2500);
}

// With --quorum, anything at all, both as it stops and as it starts.
static void strike_throughout(struct world *world, const struct crew *crew) {
    signal_all(world, crew);
    fault_strike(world, NULL, 0);
    await_stop(world);
    start_all(world, crew, 0);
    for (int64_t blows = world_between(world, 1, 5); blows; blows--) {
        if (world_chance(world, 30)) {
            fault_partition(world, NULL, (uint8_t[MAX_HOSTS]){0});
        } else {
            fault_strike(world, NULL, 0);
        }
        script_linger(world, 3000);
    }
    fault_heal(world);
    world_run(world, STATE_WAIT_MS);
}

// The saves are no good, or may not be. Keys may be lost, but no older value comes back.
void tell_spoiled_restart(struct world *world) {
    static const struct {
        const char *name;
        void (*spoil)(struct world *world, const struct crew *crew);
    } SUBPLOTS[] = {
        {"late node", return_late},          {"old save", bring_old_save},
        {"damaged save", damage_save},       {"crash in the stop", crash_in_stop},
        {"stop in a partition", stop_apart}, {"havoc", strike_throughout},
    };
    for (int i = 0; i < EPISODES && !*world->violation; i++) {
        int64_t subplot = world_between(world, 0, (int64_t)COUNT_OF(SUBPLOTS) - 1 - !world->quorum);
        world->subplot = SUBPLOTS[subplot].name;
        world_trace(world, "%s", world->subplot);
        history_open(world->history, WINDOW_LOSS);
        struct crew crew = running_crew(world);
        SUBPLOTS[subplot].spoil(world, &crew);
        start_all(world, &crew, 0);
        script_settle(world);
        script_read_all(world);
    }
}
