// Prints how membership scales, in simulated time: sim_membership_scale [MEMBERS...]
#include "tests/sim/membership/scenario.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    LIMIT_MS = 30 * 1000,
    IDLE_MS = 20 * 1000,
};

static bool all_converged = true;

static void print_time(struct world *world, unsigned end) {
    int64_t taken_ms = world_converge(world, 0, end, LIMIT_MS);
    all_converged &= taken_ms <= LIMIT_MS;
    printf(" %8lld", (long long)taken_ms);
    (void)fflush(stdout);
    world_run(world, 3000);
}

static uint64_t sent_bytes(const struct world *world) {
    uint64_t sum = 0;
    for (unsigned i = 0; i < world->count; i++) {
        sum += membership_stats(world->nodes[i].membership).sent_bytes;
    }
    return sum;
}

static void measure(unsigned count) {
    struct world *world = world_new(count, 1);
    unsigned last = count - 1;
    printf("%7u", count);
    for (unsigned i = 0; i < count; i++) {
        world_start(world, i, 0);
    }
    print_time(world, count);

    uint64_t before = sent_bytes(world);
    world_run(world, IDLE_MS);
    printf(" %8.0f", (double)(sent_bytes(world) - before) * 1000 / IDLE_MS / count);

    world_kill(world, last);
    world_close_link(world, 0, world->nodes[last].config.self.id);
    print_time(world, count);
    world_start(world, last, 0);
    print_time(world, count);
    scenario_split(world, last, LINK_CUT, LINK_CUT);
    print_time(world, last);
    world_heal(world);
    world_run(world, 3000);
    scenario_split(world, count / 2, LINK_CUT, LINK_CUT);
    print_time(world, count / 2);
    world_heal(world);
    print_time(world, count);
    printf("\n");
    all_converged &= !world->violations;
    world_free(world);
}

int main(int argc, char **argv) {
    printf("Milliseconds until every view agrees, and bytes that an idle node sends a second\n"
           "members    start   idle B     kill     join   silent     half     heal\n");
    for (unsigned count = 10; argc == 1 && count <= 1000; count *= 10) {
        measure(count);
    }
    for (int i = 1; i < argc; i++) {
        unsigned long count = strtoul(argv[i], NULL, 10);
        if (count < 2 || count > VIEW_MAX_MEMBERS) {
            (void)fprintf(stderr, "a size is from 2 to %d, not '%s'\n", VIEW_MAX_MEMBERS, argv[i]);
            return 2;
        }
        measure((unsigned)count);
    }
    return all_converged ? 0 : 1;
}
