// Sends operations to their owners, and matches the results.
#include "server/cluster/route/forwarder.h"

#include "common/prefetch.h"
#include "common/util.h"
#include "server/cluster/route/group.h"
#include "server/cluster/route/serve.h"

enum {
    RESULTS_AHEAD = 3,
    FIRST_CAPACITY = 64
};

struct forwarder *forwarder_new(struct router *router, struct channel *channel) {
    struct forwarder *forwarder = channel->attachment = must_calloc(1, sizeof *forwarder);
    *forwarder =
        (struct forwarder){.router = router, .channel = channel, .oldest_id = 1, .next_id = 1};
    return forwarder;
}

void forwarder_free(struct forwarder *forwarder) {
    forwarder->channel->attachment = NULL;
    free(forwarder->in_flight);
    free(forwarder->bounced_ids);
    free(forwarder);
}

static struct op **place_of(const struct forwarder *forwarder, uint64_t id) {
    return &forwarder->in_flight[id & (forwarder->capacity - 1)];
}

static struct op *find(const struct forwarder *forwarder, uint64_t id) {
    return id >= forwarder->oldest_id && id < forwarder->next_id ? *place_of(forwarder, id) : NULL;
}

static bool make_room(struct forwarder *forwarder) {
    if (forwarder->next_id - forwarder->oldest_id < forwarder->capacity) {
        return true;
    }
    size_t capacity = MAX_OF(forwarder->capacity * 2, FIRST_CAPACITY);
    struct op **larger = calloc(capacity, sizeof(struct op *));
    if (!larger) {
        return false;
    }
    for (uint64_t id = forwarder->oldest_id; id < forwarder->next_id; id++) {
        larger[id & (capacity - 1)] = *place_of(forwarder, id);
    }
    free(forwarder->in_flight);
    forwarder->in_flight = larger;
    forwarder->capacity = capacity;
    return true;
}

static void stop_waiting(struct forwarder *forwarder, uint64_t id) {
    *place_of(forwarder, id) = NULL;
    while (forwarder->oldest_id < forwarder->next_id &&
           !*place_of(forwarder, forwarder->oldest_id)) {
        forwarder->oldest_id++;
    }
    forwarder->channel->replies_due--;
}

bool forwarder_send(struct forwarder *forwarder, struct op *op, const struct op *before) {
    struct channel *channel = forwarder->channel;
    struct op_route *route = route_of(op);
    size_t size = 0;
    for (size_t i = 0; i <= op->group_rest; i++) {
        size += op[i].key.bytes.size + op[i].value.size + MESSAGE_OVERHEAD_BYTES;
    }
    uint8_t *at = make_room(forwarder) ? channel_begin_write(channel, size) : NULL;
    if (!at) {
        return false;
    }
    uint64_t id = forwarder->next_id++;
    uint32_t back = before ? (uint32_t)(id - route_of(before)->id) : 0;
    const struct router *router = forwarder->router;
    bool after_write =
        before && (group_changes_data(before) || route_of(before)->hints & HINT_AFTER_WRITE);
    route->hints =
        (route->hints & ~(unsigned)HINT_AFTER_WRITE) | (after_write ? HINT_AFTER_WRITE : 0);
    route->round = router->routes ? router->routes->round_number : 0;
    at = codec_put_op(at, op,
                      (struct op_envelope){
                          .id = id,
                          .room_bytes = route->room_bytes,
                          .back = back,
                          .hints = route->hints,
                          .sequence = route->sequence,
                          .watermark = MIN_OF(router->writes.watermark, route->sequence),
                          .round = route->round,
                      });
    for (size_t i = 1; i <= op->group_rest; i++) {
        at = codec_put_op(at, &op[i], (struct op_envelope){0});
    }
    channel_end_write(channel, at);
    size_t largest_bytes = channel->replies_due++ ? channel->largest_reply_bytes : 0;
    channel->largest_reply_bytes = MAX_OF(largest_bytes, route->room_bytes);
    *place_of(forwarder, id) = op;
    route->channel = channel;
    route->id = id;
    return true;
}

bool forwarder_take_result(struct forwarder *forwarder, struct bytes input) {
    struct op_result result;
    struct result_envelope envelope;
    if (!codec_get_result(input, &result, &envelope)) {
        return false;
    }
    struct op *op = find(forwarder, envelope.id);
    if (!op) {
        return true;
    }
    // Results mostly come in the order of their ids.
    prefetch_bytes(find(forwarder, envelope.id + RESULTS_AHEAD), sizeof *op);
    if (envelope.index > op->group_rest ||
        (envelope.bounce && op_row(op)->target == OP_ON_MEMBER)) {
        return false;
    }
    if (envelope.bounce) {
        stop_waiting(forwarder, envelope.id);
        router_bounced(forwarder->router, op, envelope.bounce, result.number);
        return true;
    }
    struct op *part = op + envelope.index;
    op_release(part);
    part->result = result;
    part->result.expire_ms = clock_gap_convert(&forwarder->channel->clock_gap, result.expire_ms);
    serve_keep_value(forwarder->router, part, result.value);
    if (envelope.index == op->group_rest) {
        stop_waiting(forwarder, envelope.id);
        router_answered(forwarder->router, op);
    }
    return true;
}

void forwarder_recall(struct forwarder *forwarder, enum recall which) {
    struct router *router = forwarder->router;
    // Recalling one may send the next of its chain, which is not to be recalled.
    for (uint64_t id = forwarder->oldest_id, end = forwarder->next_id; id < end; id++) {
        struct op *op = find(forwarder, id);
        if (!op) {
            continue;
        }
        bool overdue = router->turn->now_ms >= router_deadline_ms(router, op);
        bool is_question = op_row(op)->target == OP_ON_MEMBER;
        if (overdue || which == RECALL_ALL || (which == RECALL_QUESTIONS && is_question)) {
            stop_waiting(forwarder, id);
            router_recall(router, op, overdue);
        }
    }
}
