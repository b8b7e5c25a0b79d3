// The named scenarios, and the random schedule that draws on them. For the main thread.
#pragma once

#include "deploy/ringctl/chaos/run.h"

enum scenario_trait {
    SCENARIO_TAKES_OUT = 1 << 0, // a node is gone for a time, and the rest must still be a quorum
    SCENARIO_ADDS = 1 << 1,
    SCENARIO_CUTS = 1 << 2, // needs nftables
};

struct scenario {
    const char *name;
    const char *summary;
    void (*play)(struct run *run);
    unsigned min_nodes;
    unsigned traits;
    unsigned weight; // in the random schedule
};

// It ends with a row of zeros.
extern const struct scenario scenarios[];

const struct scenario *scenario_named(const char *name); // or NULL

// First brings the cluster back to the size that was asked for. If the scenario cannot be played
// here, it says why and skips it.
void scenario_play(struct run *run, const struct scenario *scenario);
