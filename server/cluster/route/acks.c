// Queues of writes, one for each channel that they wait on.
#include "server/cluster/route/acks.h"

#include "common/util.h"
#include "server/cluster/route/guest.h"
#include "server/cluster/route/serve.h"
#include "server/cluster/state.h"

enum {
    FIRST_CAPACITY = 64
};

struct ack_wait {
    uint64_t mark;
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

static struct ack_queue *queue_for(struct cluster_worker *lane, struct channel *channel) {
    struct ack_queue *vacant = NULL;
    for (size_t i = 0; i < lane->ack_queue_count; i++) {
        if (lane->ack_queues[i].channel == channel) {
            return &lane->ack_queues[i];
        }
        if (!lane->ack_queues[i].channel) {
            vacant = &lane->ack_queues[i];
        }
    }
    if (!vacant) {
        lane->ack_queues =
            must_realloc(lane->ack_queues, (lane->ack_queue_count + 1) * sizeof *vacant);
        vacant = &lane->ack_queues[lane->ack_queue_count++];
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

void acks_await(struct cluster_worker *lane, struct channel *channel, struct op *op) {
    uint64_t mark = channel_mark(channel);
    if (channel_reached(channel, mark)) {
        return;
    }
    // acks_collect looks again before the turn ends, so an earlier acknowledgement is not missed.
    if (!lane->awaits_acks) {
        lane->awaits_acks = true;
    }
    struct ack_queue *queue = queue_for(lane, channel);
    if (queue->count == queue->capacity) {
        grow(queue);
    }
    int64_t deadline_ms = lane->now_ms + lane->node->config.request_timeout_ms;
    *wait_at(queue, queue->count++) =
        (struct ack_wait){mark, deadline_ms, op, route_of(op)->for_peer};
    route_of(op)->acks_due++;
}

static struct op *pop(struct ack_queue *queue) {
    struct op *op = wait_at(queue, 0)->op;
    queue->first++;
    queue->count--;
    return op;
}

static void complete(struct cluster_worker *lane, struct op *op) {
    if (route_of(op)->unconfirmed) {
        serve_set_status(op, OP_OUTCOME_UNKNOWN);
    }
    if (route_of(op)->for_peer) {
        guest_reply(lane, op);
    } else {
        op->flow->done(op);
    }
}

static void collect(struct cluster_worker *lane, struct ack_queue *queue) {
    enum channel_fate fate = queue->channel->fate;
    while (queue->count) {
        const struct ack_wait *wait = wait_at(queue, 0);
        bool confirmed = channel_reached(queue->channel, wait->mark) || fate == CHANNEL_EXCUSED;
        bool hopeless = fate == CHANNEL_FAILED || lane_lacks_quorum(lane);
        confirmed |= hopeless && lane->node->config.sabotage & SABOTAGE_FENCING;
        if (!confirmed && !hopeless && lane->now_ms < wait->deadline_ms) {
            lane_due(lane, wait->deadline_ms);
            return;
        }
        struct op *op = pop(queue);
        route_of(op)->unconfirmed |= !confirmed;
        if (--route_of(op)->acks_due == 0) {
            complete(lane, op);
        }
    }
    channel_release(queue->channel);
    queue->channel = NULL;
}

void acks_collect(struct cluster_worker *lane) {
    if (!lane->awaits_acks) {
        return;
    }
    bool waiting = false;
    for (size_t i = 0; i < lane->ack_queue_count; i++) {
        if (lane->ack_queues[i].channel) {
            collect(lane, &lane->ack_queues[i]);
            waiting |= lane->ack_queues[i].count > 0;
        }
    }
    if (!waiting) {
        lane->awaits_acks = false;
    }
}

void acks_free(struct cluster_worker *lane) {
    for (size_t i = 0; i < lane->ack_queue_count; i++) {
        struct ack_queue *queue = &lane->ack_queues[i];
        while (queue->count) {
            bool for_peer = wait_at(queue, 0)->for_peer;
            struct op *op = pop(queue);
            // A client's operation is not ours, and may be gone already.
            if (for_peer && --route_of(op)->acks_due == 0) {
                guest_discard(lane, op);
            }
        }
        channel_release(queue->channel);
        free(queue->waits);
    }
    free(lane->ack_queues);
}
