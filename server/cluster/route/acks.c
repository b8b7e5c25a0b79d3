// Queues of writes, one for each channel that they wait on.
#include "server/cluster/route/acks.h"

#include "common/util.h"
#include "server/cluster/route/forwarded.h"

enum {
    FIRST_CAPACITY = 64
};

struct ack_wait {
    uint64_t frame;
    int64_t deadline_ms;
    struct op *op;
    bool for_peer;
};

// A ring, oldest first. One with no channel is empty, and free for any.
struct ack_queue {
    struct channel *channel;
    struct ack_wait *waits;
    size_t capacity, first, count;
};

static struct ack_wait *wait_at(const struct ack_queue *queue, size_t index) {
    return &queue->waits[(queue->first + index) & (queue->capacity - 1)];
}

static struct ack_queue *queue_for(struct router *router, struct channel *channel) {
    struct ack_queue *vacant = NULL;
    for (size_t i = 0; i < router->acks.count; i++) {
        if (router->acks.queues[i].channel == channel) {
            return &router->acks.queues[i];
        }
        if (!router->acks.queues[i].channel) {
            vacant = &router->acks.queues[i];
        }
    }
    if (!vacant) {
        router->acks.queues =
            must_realloc(router->acks.queues, (router->acks.count + 1) * sizeof *vacant);
        vacant = &router->acks.queues[router->acks.count++];
        *vacant = (struct ack_queue){0};
    }
    vacant->channel = channel_retain(channel);
    return vacant;
}

static void grow(struct ack_queue *queue) {
    size_t capacity = MAX_OF(queue->capacity * 2, FIRST_CAPACITY);
    struct ack_wait *waits = must_calloc(capacity, sizeof *waits);
    for (size_t i = 0; i < queue->count; i++) {
        waits[i] = *wait_at(queue, i);
    }
    free(queue->waits);
    queue->waits = waits;
    queue->capacity = capacity;
    queue->first = 0;
}

void acks_await(struct router *router, struct channel *channel, struct op *op) {
    uint64_t frame = channel_last_frame(channel);
    if (channel_has_acked(channel, frame)) {
        return;
    }
    // acks_collect looks again before the turn ends, so an earlier acknowledgement is not missed.
    if (!router->acks.waiting) {
        router->acks.waiting = true;
    }
    struct ack_queue *queue = queue_for(router, channel);
    if (queue->count == queue->capacity) {
        grow(queue);
    }
    int64_t deadline_ms = router->turn->now_ms + router->turn->config->request_timeout_ms;
    *wait_at(queue, queue->count++) =
        (struct ack_wait){frame, deadline_ms, op, route_of(op)->for_peer};
    route_of(op)->acks_due++;
}

static struct op *pop(struct ack_queue *queue) {
    struct op *op = wait_at(queue, 0)->op;
    queue->first++;
    queue->count--;
    return op;
}

static void complete(struct router *router, struct op *op) {
    if (route_of(op)->for_peer) {
        forwarded_reply(router, op);
    } else {
        router_copies_answered(router, op);
    }
}

// A write is confirmed when the copy has it, or when a finished round has left the copy out. No
// round will do that while this node is cut off, and a failed channel will never tell.
static void collect(struct router *router, struct ack_queue *queue) {
    enum channel_state state = queue->channel->state;
    while (queue->count) {
        const struct ack_wait *wait = wait_at(queue, 0);
        bool confirmed = channel_has_acked(queue->channel, wait->frame) || state == CHANNEL_WAIVED;
        bool hopeless = state == CHANNEL_FAILED || turn_is_cut_off(router->turn);
        confirmed |= hopeless && router->turn->config->sabotage & SABOTAGE_FENCING;
        if (!confirmed && !hopeless && router->turn->now_ms < wait->deadline_ms) {
            turn_due(router->turn, wait->deadline_ms);
            return;
        }
        struct op *op = pop(queue);
        route_of(op)->unconfirmed |= !confirmed;
        if (--route_of(op)->acks_due == 0) {
            complete(router, op);
        }
    }
    channel_release(queue->channel);
    queue->channel = NULL;
}

void acks_collect(struct router *router) {
    if (!router->acks.waiting) {
        return;
    }
    bool waiting = false;
    for (size_t i = 0; i < router->acks.count; i++) {
        if (router->acks.queues[i].channel) {
            collect(router, &router->acks.queues[i]);
            waiting |= router->acks.queues[i].count > 0;
        }
    }
    if (!waiting) {
        router->acks.waiting = false;
    }
}

void acks_free(struct router *router) {
    for (size_t i = 0; i < router->acks.count; i++) {
        struct ack_queue *queue = &router->acks.queues[i];
        while (queue->count) {
            bool for_peer = wait_at(queue, 0)->for_peer;
            struct op *op = pop(queue);
            // A client's operation is not ours, and may be gone already.
            if (for_peer && --route_of(op)->acks_due == 0) {
                forwarded_discard(router, op);
            }
        }
        channel_release(queue->channel);
        free(queue->waits);
    }
    free(router->acks.queues);
}
