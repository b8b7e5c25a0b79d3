// Support for the scenarios.
#include "tests/sim/membership/scenario.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

static uint64_t current_seed;

void scenario_run(struct world *(*scenario)(uint64_t seed), unsigned runs) {
    const char *repeat = getenv("SIM_REPEAT");
    uint64_t count = runs * (repeat ? strtoull(repeat, NULL, 10) : 1);
    uint64_t first = unit_seed();
    for (current_seed = first; current_seed - first < count; current_seed++) {
        struct world *world = scenario(current_seed);
        CHECK_RANGE(world->violations, 0, 0);
        world_free(world);
    }
}

void scenario_check(int64_t value, int64_t least, int64_t most, const char *text, int line) {
    bool holds = value >= least && value <= most;
    if (!holds) {
        printf("\nTEST_SEED=%" PRIu64 ", line %d: %s is %" PRId64 ", not %" PRId64 " to %" PRId64,
               current_seed, line, text, value, least, most);
    }
    CU_ASSERT(holds);
}

unsigned scenario_size(uint64_t seed, unsigned least, unsigned most) {
    return least + (unsigned)rng_below(&(struct rng){seed}, most - least + 1);
}

void scenario_split(struct world *world, unsigned split, enum link_fault out,
                    enum link_fault back) {
    for (unsigned near = 0; near < split; near++) {
        for (unsigned far = split; far < world->count; far++) {
            world_link(world, near, far, out);
            world_link(world, far, near, back);
        }
    }
}

uint64_t scenario_views(const struct world *world) {
    uint64_t views = 0;
    for (unsigned i = 0; i < world->count; i++) {
        if (world->nodes[i].membership) {
            views += membership_stats(world->nodes[i].membership).views;
        }
    }
    return views;
}
