// Runs peers' operations, and sends back the results.
#include "server/cluster/route/forwarded.h"

#include "common/util.h"
#include "server/cluster/route/group.h"
#include "server/cluster/route/serve.h"

enum {
    LARGE_REPLY_BYTES = 64 * 1024,
    MOST_GROUP_OPS = 1 << 19, // above what any client may send in one request
};

static void recycle(struct router *router, struct op *op) {
    if (op->group_rest) {
        for (size_t i = 0; i <= op->group_rest; i++) {
            op_release(&op[i]);
        }
        free(op);
    } else {
        op_release(op);
        route_of(op)->next = router->spare_ops;
        router->spare_ops = op;
    }
}

void forwarded_discard(struct router *router, struct op *op) {
    channel_release(route_of(op)->channel);
    recycle(router, op);
}

static void send_results(const struct op *op, enum bounce bounce) {
    struct channel *channel = route_of(op)->channel;
    uint32_t last = bounce ? 0 : op->group_rest;
    size_t size = 0;
    for (uint32_t i = 0; i <= last; i++) {
        size += op[i].result.value.size + MESSAGE_OVERHEAD_BYTES;
    }
    uint8_t *at = channel_begin_write(channel, size);
    if (!at) {
        channel->broken = true;
        return;
    }
    for (uint32_t i = 0; i <= last; i++) {
        at = codec_put_result(at, &op[i].result,
                              (struct result_envelope){route_of(op)->id, bounce, i});
    }
    channel_end_write(channel, at);
}

void forwarded_reply(struct router *router, struct op *op) {
    const struct op_route *route = route_of(op);
    enum bounce bounce = BOUNCE_NONE;
    if (route->unconfirmed) {
        group_set_status(op, OP_OUTCOME_UNKNOWN);
        if (!group_changes_data(op)) {
            bounce = BOUNCE_BUSY;
        } else if (route->sequence) {
            bounce = BOUNCE_UNCONFIRMED;
        }
    }
    send_results(op, bounce);
    forwarded_discard(router, op);
}

// A sender pipelines a connection's operations on a slot. If one is turned away, those behind it
// must be too, or they would overtake it. So the fate of the last FORWARD_BACK_LIMIT ids is kept.
static bool was_bounced(const struct forwarder *from, uint64_t id) {
    id %= FORWARD_BACK_LIMIT;
    return from->bounced_ids && from->bounced_ids[id / 64] >> (id % 64) & 1;
}

static void note_bounce(struct forwarder *from, uint64_t id, bool bounced) {
    if (bounced && !from->bounced_ids) {
        from->bounced_ids = must_calloc(FORWARD_BACK_LIMIT / 64, sizeof(uint64_t));
    }
    if (bounced != was_bounced(from, id)) {
        from->bounced_ids[id % FORWARD_BACK_LIMIT / 64] ^= UINT64_C(1) << (id % 64);
    }
}

void forwarded_take_watermark(const struct forwarder *from, uint64_t watermark) {
    watermarks_raise(&from->router->slots->receipts.watermarks,
                     writer_of(from->channel->peer_id, from->channel->number), watermark,
                     from->router->turn->now_ms);
}

// An operation as it came off the wire.
struct arrived_op {
    struct op *op;
    uint32_t back;
    bool lost_group; // there was no memory for the rest of its group, so it cannot run
};

static enum bounce try_to_serve(struct forwarder *from, const struct arrived_op *arrived) {
    struct op *op = arrived->op;
    if (arrived->lost_group) {
        return BOUNCE_NO_MEMORY;
    }
    if (op_row(op)->target == OP_ON_MEMBER) {
        serve_question(from->router, op);
        return BOUNCE_NONE;
    }
    if (arrived->back && was_bounced(from, route_of(op)->id - arrived->back)) {
        return BOUNCE_BEHIND;
    }
    // Large replies leave most of the channel to other clients' operations and copies.
    if (route_of(op)->room_bytes > LARGE_REPLY_BYTES &&
        !channel_has_room(from->channel, CHANNEL_BACKLOG_BYTES / 4 + group_resend_bytes(op))) {
        return BOUNCE_BUSY;
    }
    enum bounce bounce = serve(from->router, op);
    tally_add(&from->router->served_for_peers, !bounce && op_has_key(op));
    return bounce;
}

static void run(struct forwarder *from, const struct arrived_op *arrived) {
    struct op *op = arrived->op;
    enum bounce bounce = try_to_serve(from, arrived);
    note_bounce(from, route_of(op)->id, bounce != BOUNCE_NONE);
    if (route_of(op)->acks_due) {
        channel_retain(from->channel); // for forwarded_reply
    } else {
        send_results(op, bounce);
        recycle(from->router, op);
    }
}

static bool decode(const struct forwarder *from, struct bytes input, struct op *op,
                   struct op_envelope *envelope) {
    bool valid = codec_get_op(input, op, envelope) && op->key.slot <= from->router->slot_mask &&
                 op->group_rest < MOST_GROUP_OPS;
    op->expire_ms = clock_gap_convert(&from->channel->clock_gap, op->expire_ms);
    return valid;
}

// Puts `head` and the rest of its group in `group`, which fails if there is no memory. It grows
// with what is really there, not with what `head` claims. Returns false if the group is malformed.
static bool decode_group(const struct forwarder *from, const struct op *head,
                         struct wire_reader *reader, struct buf *group) {
    buf_append(group, head, sizeof *head);
    for (size_t i = 1; i <= head->group_rest; i++) {
        struct bytes input;
        struct op part;
        struct op_envelope envelope;
        if (!frame_next_is(reader, FRAME_OP, &input) || !decode(from, input, &part, &envelope)) {
            return false;
        }
        if (!group->failed) {
            buf_append(group, &part, sizeof part);
        }
    }
    return true;
}

// Returns false if the operation is malformed.
static bool take_op(struct forwarder *from, struct bytes input, struct wire_reader *reader,
                    struct arrived_op *arrived) {
    struct router *router = from->router;
    if (!router->spare_ops) {
        router->spare_ops = must_calloc(1, sizeof(struct op));
    }
    struct op *op = router->spare_ops;
    struct op_envelope envelope;
    struct buf group = {0};
    if (!decode(from, input, op, &envelope) ||
        (op->group_rest && !decode_group(from, op, reader, &group))) {
        buf_free(&group);
        return false;
    }
    *arrived = (struct arrived_op){.back = envelope.back, .lost_group = group.failed};
    if (arrived->lost_group) {
        buf_free(&group);
        op->group_rest = 0;
    }
    if (op->group_rest) {
        op = (struct op *)group.data;
    } else {
        router->spare_ops = route_of(op)->next;
    }
    *route_of(op) = (struct op_route){
        .channel = from->channel,
        .id = envelope.id,
        .started_ms = router->turn->now_ms,
        .room_bytes = envelope.room_bytes,
        .sequence = envelope.sequence,
        .round = envelope.round,
        .for_peer = true,
        .hints = envelope.hints & (HINT_MUST_HAVE_RUN | HINT_IMPATIENT | HINT_AFTER_WRITE)};
    if (envelope.sequence) {
        forwarded_take_watermark(from, envelope.watermark);
    }
    serve_prepare(router, op);
    arrived->op = op;
    return true;
}

bool forwarded_take_ops(struct forwarder *from, struct bytes input, struct wire_reader *reader) {
    struct arrived_op batch[SERVE_BATCH];
    struct op *ops[SERVE_BATCH];
    size_t count = 0;
    bool valid = true;
    do {
        valid = take_op(from, input, reader, &batch[count]);
        if (valid) {
            ops[count] = batch[count].op;
            count++;
        }
    } while (valid && count < SERVE_BATCH && frame_next_is(reader, FRAME_OP, &input));
    serve_prefetch(from->router, ops, count);
    for (size_t i = 0; i < count; i++) {
        run(from, &batch[i]);
    }
    return valid;
}
