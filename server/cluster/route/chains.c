// The chains of unresolved operations.
#include "server/cluster/route/chains.h"

// The place that points to the tail of op's chain, or the NULL at the end of its bucket.
static struct op **tail_place(struct chains *chains, const struct op *op) {
    uint64_t hash = (uintptr_t)op->flow * UINT64_C(0x9e3779b97f4a7c15) >> 40;
    struct op **place = &chains->tails[(hash + op->key.slot) % CHAIN_BUCKETS];
    while (*place && ((*place)->flow != op->flow || (*place)->key.slot != op->key.slot)) {
        place = &route_of(*place)->next_tail;
    }
    return place;
}

struct op *chains_tail(struct chains *chains, const struct op *op) {
    return op->flow->unresolved ? *tail_place(chains, op) : NULL;
}

void chains_append(struct chains *chains, struct op *op) {
    struct op **place = tail_place(chains, op);
    struct op *before = *place;
    route_of(op)->before = before;
    route_of(op)->after = NULL;
    route_of(op)->next_tail = before ? route_of(before)->next_tail : NULL;
    route_of(op)->chained = true;
    if (before) {
        route_of(before)->after = op;
    }
    *place = op;
    op->flow->unresolved++;
}

void chains_remove(struct chains *chains, struct op *op) {
    struct op *before = route_of(op)->before;
    struct op *after = route_of(op)->after;
    if (before) {
        route_of(before)->after = after;
    }
    if (after) {
        route_of(after)->before = before;
    } else if (before) {
        *tail_place(chains, op) = before;
        route_of(before)->next_tail = route_of(op)->next_tail;
    } else {
        *tail_place(chains, op) = route_of(op)->next_tail;
    }
    route_of(op)->chained = false;
    op->flow->unresolved--;
}
