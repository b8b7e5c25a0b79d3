// What the scenarios share: a loop over seeds, checks that name the seed, and common faults.
#pragma once

#include "tests/sim/membership/world.h"
#include "tests/unit/unit.h"

// Runs a scenario on `runs` seeds, times SIM_REPEAT from the environment, starting at unit_seed.
// It frees the world that the scenario returns, and fails if a rule was broken there.
void scenario_run(struct world *(*scenario)(uint64_t seed), unsigned runs);

// Defines the test `name`, whose body follows, takes `seed` and returns its world.
#define SCENARIO(name, runs)                                                                       \
    static struct world *name##_once(uint64_t seed);                                               \
    static void name(void) {                                                                       \
        scenario_run(name##_once, runs);                                                           \
    }                                                                                              \
    static struct world *name##_once(uint64_t seed)

void scenario_check(int64_t value, int64_t least, int64_t most, const char *text, int line);

#define CHECK_RANGE(value, least, most)                                                            \
    scenario_check((int64_t)(value), least, most, #value, __LINE__)
#define CHECK(condition) CHECK_RANGE((bool)(condition), 1, 1)
#define CHECK_CONVERGES(world, first, end, limit_ms)                                               \
    CHECK_RANGE(world_converge(world, first, end, 10 * 1000), 0, limit_ms)

// A number from `least` to `most` that depends on the seed.
unsigned scenario_size(uint64_t seed, unsigned least, unsigned most);

// Sets the links from the nodes below `split` to the rest, and those back.
void scenario_split(struct world *world, unsigned split, enum link_fault out, enum link_fault back);

// The views that the running nodes have published, in all.
uint64_t scenario_views(const struct world *world);
