// Chains each flow's unresolved operations on a slot, so that none overtakes another. Each router
// keeps its own, which borrow the operations.
#pragma once

#include "server/cluster/route/op_route.h"

enum {
    CHAIN_BUCKETS = 4096
};

// The last operation of every chain, hashed by flow and slot. All zeros is empty.
struct chains {
    struct op *tails[CHAIN_BUCKETS];
};

// The last unresolved operation of the same flow on the same slot, or NULL.
struct op *chains_tail(struct chains *chains, const struct op *op);

void chains_append(struct chains *chains, struct op *op);
void chains_remove(struct chains *chains, struct op *op);
