// Whether a node should be sent clients, and whether a rolling restart may go on past it.
//
// A node is ready once it is in sync. It then stays ready while it serves, even as it sends slots
// to a newcomer or rebuilds a copy: otherwise one join would take every node out of service.
// A node that has been set aside starts over.
#pragma once

#include "server/metrics/metrics.h"

// All zeros is a node that has just started.
struct readiness {
    bool was_settled;
    bool had_peers;      // when it was last settled
    uint64_t stalls;     // likewise
    uint64_t set_asides; // likewise
    char reason[192];
};

// Returns NULL if the node is ready, and otherwise why not. That lasts until the next call.
const char *readiness_check(struct readiness *readiness, const struct snapshot *snapshot);
