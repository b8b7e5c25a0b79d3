// Who owned each slot when the last round finished. Routes are only a hint, since slots move
// between rounds: a node that does not own a slot says so. Immutable and counted; any thread may
// retain and release them.
#pragma once

#include "server/cluster/slots/plan.h"

struct routes {
    atomic_uint references;
    struct view *view; // a reference
    uint32_t round_number;
    bool has_receipts; // every member keeps them
    uint16_t owners[]; // by slot, as indexes into the view
};

// The caller holds the one reference.
struct routes *routes_new(const struct plan *plan, unsigned slot_count);
struct routes *routes_retain(struct routes *routes);
void routes_release(struct routes *routes); // accepts NULL
