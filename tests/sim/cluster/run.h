// One seed, from an empty world to the checker's verdict.
#pragma once

#include "tests/sim/cluster/world.h"

struct outcome {
    char violation[sizeof((struct world *)0)->violation]; // or ""
    const char *subplot;                                  // or ""
    uint64_t digest;
    size_t calls;
};

// `sabotage` is as in struct node_config.
struct outcome run_seed(uint64_t seed, bool trace, unsigned sabotage);
