// The ways in which one node can be sick while the rest of it works.
#pragma once

#include "tests/sim/cluster/world.h"

struct ailment {
    const char *name;
    void (*strike)(struct world *world, unsigned host);
    // If these are not 0, it strikes for `ill_ms` and lets go for `well_ms`, again and again.
    int64_t ill_ms, well_ms;
    bool bearable;    // the node may stay a member, as long as the others are served in time
    bool of_network;  // a newcomer that has it may never find the others
    bool cuts_off;    // the node is alone while it is ill, as one side of a partition
    int64_t delay_ms; // the most that it adds to the time by which clocks are compared
};

const struct ailment *ailment_draw(struct world *world);

// NULL if there is none.
const struct ailment *ailment_named(const char *name);

// Makes a host well, with a process that runs.
void ailment_cure(struct world *world, unsigned host);
