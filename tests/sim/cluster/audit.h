// Compares every copy with its owner.
#pragma once

#include "tests/sim/cluster/world.h"

enum {
    AUDIT_TEXT_BYTES = 128
};

// For a settled cluster with no request under way. Returns false, and says why, if they differ.
//
// Holders evict independently, so in a full cache one may lack an item. What only a copy has is
// written down as if a client had read it, since a failover would show it to one.
bool audit_copies(struct world *world, char difference[AUDIT_TEXT_BYTES]);
