// Prints how the whole protocol scales, in simulated time: sim_cluster_scale [NODES]
#include "common/util.h"
#include "tests/sim/cluster/actions.h"
#include "tests/sim/cluster/ailments.h"
#include "tests/sim/cluster/faults.h"
#include "tests/sim/cluster/process.h"
#include "tests/sim/cluster/script.h"
#include "tests/sim/cluster/survey.h"

#include <stdio.h>

enum {
    KEYS_PER_NODE = 20, // so that some are sure to be on the node that fails
    STEP_MS = 10,
    LIMIT_MS = 30000,
    IDLE_MS = 2000,
    PROBE_MS = 1000,
};

static void kill_process(struct world *world, unsigned host) {
    process_kill(world->hosts[host].process, false);
}

static void power_off(struct world *world, unsigned host) {
    process_kill(world->hosts[host].process, true);
}

static uint64_t sent_bytes(const struct world *world) {
    return world->gossip_bytes + world->link_bytes;
}

static bool is_seen(const struct world *world, unsigned sick) {
    for (unsigned host = 0; host < sick; host++) {
        if (survey_sees(world->hosts[host].process, sick)) {
            return true;
        }
    }
    return false;
}

static void write_everywhere(struct world *world) {
    client_sweep(clients_connect(world->hosts[0].process), action_store, KEY_DOOMED);
}

// Strikes the highest host that still runs, and writes to every node until that one is out.
static void measure(struct world *world, const struct ailment *ailment, unsigned host) {
    int64_t began_ms = world->now_ms;
    uint64_t bytes = sent_bytes(world);
    world->history->longest_ms = 0;
    ailment->strike(world, host);
    for (int64_t waited_ms = 0; is_seen(world, host) && !*world->violation; waited_ms += STEP_MS) {
        if (waited_ms % PROBE_MS == 0 && clients_idle(world)) {
            write_everywhere(world);
        }
        world_run(world, STEP_MS);
        if (waited_ms > LIMIT_MS) {
            world_violation(world, "n%u is not set aside (%s)", host, ailment->name);
        }
    }
    int64_t out_ms = world->now_ms - began_ms;
    script_await_answers(world);
    if (world->hosts[host].process) {
        process_kill(world->hosts[host].process, true);
    }
    script_settle(world);
    printf("%-20s %8lld %8lld %8lld %10.0f\n", ailment->name, (long long)world->history->longest_ms,
           (long long)out_ms, (long long)(world->now_ms - began_ms),
           (double)(sent_bytes(world) - bytes) / 1000 / host);
}

static void start(struct world *world) {
    keys_make(world, (struct key_counts){.doomed = KEYS_PER_NODE * world->host_count});
    clients_start(world);
    while (fault_start(world)) {
    }
    script_settle(world);
    printf("%u nodes and %u slots settle in %lld ms\n", world->host_count, world->shape.slot_count,
           (long long)world->now_ms);
    write_everywhere(world);
    world_run(world, IDLE_MS);
    uint64_t bytes = sent_bytes(world);
    world_run(world, IDLE_MS);
    printf("An idle node sends %.0f bytes a second\n",
           (double)(sent_bytes(world) - bytes) * 1000 / IDLE_MS / world->host_count);
}

int main(int argc, char **argv) {
    const struct ailment *faults[] = {
        &(struct ailment){.name = "kill", .strike = kill_process},
        &(struct ailment){.name = "silent", .strike = power_off}, ailment_named("a stopped worker"),
        ailment_named("large packets lost"), ailment_named("a crawling worker")};
    unsigned long fewest = COUNT_OF(faults) + 2;
    unsigned long count = argc > 1 ? strtoul(argv[1], NULL, 10) : 100;
    if (argc > 2 || count < fewest || count > MAX_HOSTS) {
        (void)fprintf(stderr, "usage: sim_cluster_scale [NODES], from %lu to %d\n", fewest,
                      MAX_HOSTS);
        return 2;
    }
    (void)setvbuf(stdout, NULL, _IOLBF, 0);
    log_configure(LOG_LEVEL_OFF, false);
    struct world world = {.rng = {1},
                          .shape = {2, RING_SLOTS, RING_LABELS_PER_WEIGHT},
                          .memory_bytes = 32 << 20,
                          .most_workers = 1,
                          .weather = {.delay_ms = 1},
                          .host_count = (unsigned)count};
    struct history history = {.world = &world, .always_answers = true, .ttl_error_ms = 50};
    world.history = &history;
    start(&world);
    printf("The longest wait of a write, and the milliseconds until the node is in no view and\n"
           "until repair has ended; and the kilobytes that each node sends meanwhile\n"
           "fault                    wait      out repaired    kB sent\n");
    for (unsigned i = 0; i < COUNT_OF(faults) && !*world.violation; i++) {
        measure(&world, faults[i], world.host_count - 1 - i);
    }
    script_conclude(&world);
    bool failed = *world.violation;
    if (failed) {
        printf("%s\n", world.violation);
    }
    script_free(&world);
    return failed;
}
