// Sends operations to their owners, and matches the results.
#include "server/cluster/route/forward.h"

#include "common/util.h"
#include "server/cluster/route/router.h"
#include "server/cluster/route/serve.h"
#include "server/cluster/state.h"

enum {
    FIRST_CAPACITY = 64
};

static struct op **place_of(const struct flights *flights, uint64_t id) {
    return &flights->ops[id & (flights->capacity - 1)];
}

static struct op *find(const struct flights *flights, uint64_t id) {
    return id >= flights->oldest_id && id < flights->next_id ? *place_of(flights, id) : NULL;
}

static bool make_room(struct flights *flights) {
    if (flights->next_id - flights->oldest_id < flights->capacity) {
        return true;
    }
    struct flights larger = *flights;
    larger.capacity = MAX_OF(flights->capacity * 2, FIRST_CAPACITY);
    larger.ops = calloc(larger.capacity, sizeof(struct op *));
    if (!larger.ops) {
        return false;
    }
    for (uint64_t id = flights->oldest_id; id < flights->next_id; id++) {
        *place_of(&larger, id) = *place_of(flights, id);
    }
    free(flights->ops);
    *flights = larger;
    return true;
}

static void land(struct flights *flights, uint64_t id) {
    *place_of(flights, id) = NULL;
    while (flights->oldest_id < flights->next_id && !*place_of(flights, flights->oldest_id)) {
        flights->oldest_id++;
    }
}

bool forward_send(struct channel *channel, struct op *op, const struct op *before) {
    struct flights *flights = &channel->flights;
    size_t size = 0;
    for (size_t i = 0; i <= op->group_rest; i++) {
        size += op[i].key.bytes.size + op[i].value.size + CODEC_OVERHEAD_BYTES;
    }
    uint8_t *at = make_room(flights) ? channel_reserve(channel, size) : NULL;
    if (!at) {
        return false;
    }
    size_t most_room_bytes = flights->oldest_id < flights->next_id ? flights->most_room_bytes : 0;
    flights->most_room_bytes = MAX_OF(most_room_bytes, route_of(op)->room_bytes);
    uint64_t id = flights->next_id++;
    uint32_t back = before ? (uint32_t)(id - route_of(before)->id) : 0;
    at = codec_put_op(at, op, (struct op_envelope){id, route_of(op)->room_bytes, back});
    for (size_t i = 1; i <= op->group_rest; i++) {
        at = codec_put_op(at, &op[i], (struct op_envelope){0});
    }
    channel_commit(channel, at);
    *place_of(flights, id) = op;
    route_of(op)->channel = channel;
    route_of(op)->id = id;
    return true;
}

bool forward_take_result(struct channel *channel, struct bytes input) {
    struct op_result result;
    struct result_envelope envelope;
    if (!codec_get_result(input, &result, &envelope)) {
        return false;
    }
    struct op *op = find(&channel->flights, envelope.id);
    if (!op) {
        return true;
    }
    if (envelope.index > op->group_rest ||
        (envelope.bounce && op_row(op)->target == OP_ON_MEMBER)) {
        return false;
    }
    if (envelope.bounce) {
        land(&channel->flights, envelope.id);
        router_bounced(channel->lane, op, envelope.bounce, result.number);
        return true;
    }
    struct op *member = op + envelope.index;
    op_release(member);
    member->result = result;
    member->result.expire_ms = clock_gap_convert(&channel->clock_gap, result.expire_ms);
    serve_keep_value(channel->lane, member, result.value);
    if (envelope.index == op->group_rest) {
        land(&channel->flights, envelope.id);
        router_answered(channel->lane, op);
    }
    return true;
}

void forward_recall(struct channel *channel, enum recall which) {
    struct flights *flights = &channel->flights;
    for (uint64_t id = flights->oldest_id, end = flights->next_id; id < end; id++) {
        struct op *op = find(flights, id);
        bool overdue = op && channel->lane->now_ms >= router_deadline_ms(channel->lane, op);
        if (overdue || (op && (which == RECALL_ALL || (which == RECALL_QUESTIONS &&
                                                       op_row(op)->target == OP_ON_MEMBER)))) {
            land(flights, id);
            router_recall(channel->lane, op, overdue);
        }
    }
}
