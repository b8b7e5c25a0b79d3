// The kinds of run. Each does things to a settled cluster, and says which promises must hold.
#pragma once

#include "tests/sim/cluster/history.h"

struct story {
    const char *name;
    bool quorum;
    bool calm;       // a quick network that loses nothing
    unsigned copies; // at least
    void (*tell)(struct world *world, struct history *history);
};

const struct story *story_for(uint64_t seed);
