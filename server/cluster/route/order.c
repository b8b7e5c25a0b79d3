// The chains of unresolved operations.
#include "server/cluster/route/order.h"

#include "server/cluster/node.h"

// The place that points to the tail of op's chain, or the NULL at the end of its bucket.
static struct op **tail_place(struct order *order, const struct op *op) {
    uint64_t hash = (uintptr_t)op->flow * UINT64_C(0x9e3779b97f4a7c15) >> 40;
    struct op **place = &order->tails[(hash + op->key.slot) % ORDER_BUCKETS];
    while (*place && ((*place)->flow != op->flow || (*place)->key.slot != op->key.slot)) {
        place = &(*place)->route.next_tail;
    }
    return place;
}

struct op *order_tail(struct order *order, const struct op *op) {
    return op->flow->unresolved ? *tail_place(order, op) : NULL;
}

void order_append(struct order *order, struct op *op) {
    struct op **place = tail_place(order, op);
    struct op *before = *place;
    op->route.before = before;
    op->route.after = NULL;
    op->route.next_tail = before ? before->route.next_tail : NULL;
    op->route.queued = true;
    if (before) {
        before->route.after = op;
    }
    *place = op;
    op->flow->unresolved++;
}

void order_remove(struct order *order, struct op *op) {
    struct op *before = op->route.before;
    struct op *after = op->route.after;
    if (before) {
        before->route.after = after;
    }
    if (after) {
        after->route.before = before;
    } else if (before) {
        *tail_place(order, op) = before;
        before->route.next_tail = op->route.next_tail;
    } else {
        *tail_place(order, op) = op->route.next_tail;
    }
    op->route.queued = false;
    op->flow->unresolved--;
}
