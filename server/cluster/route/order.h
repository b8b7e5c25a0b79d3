// Chains each flow's unresolved operations on a slot, so that none overtakes another.
#pragma once

#include "server/command/op.h"

enum {
    ORDER_BUCKETS = 4096
};

// The last operation of every chain, hashed by flow and slot. All zeros is empty.
struct order {
    struct op *tails[ORDER_BUCKETS];
};

// The last unresolved operation of the same flow on the same slot, or NULL.
struct op *order_tail(struct order *order, const struct op *op);

void order_append(struct order *order, struct op *op);
void order_remove(struct order *order, struct op *op);
