// Runs peers' operations, and sends back the results.
#include "server/cluster/route/guest.h"

#include "common/util.h"
#include "server/cluster/route/forward.h"
#include "server/cluster/route/serve.h"
#include "server/cluster/state.h"

enum {
    LARGE_REPLY_BYTES = 64 * 1024,
    MOST_GROUP_OPS = 1 << 19, // above what any client may send in one request
};

static void recycle(struct cluster_worker *lane, struct op *op) {
    if (op->group_rest) {
        for (size_t i = 0; i <= op->group_rest; i++) {
            op_release(&op[i]);
        }
        free(op);
    } else {
        op_release(op);
        route_of(op)->next = lane->spare_ops;
        lane->spare_ops = op;
    }
}

void guest_discard(struct cluster_worker *lane, struct op *op) {
    channel_release(route_of(op)->channel);
    recycle(lane, op);
}

static void send_results(const struct op *op, enum bounce bounce) {
    struct channel *channel = route_of(op)->channel;
    uint32_t last = bounce ? 0 : op->group_rest;
    size_t size = 0;
    for (uint32_t i = 0; i <= last; i++) {
        size += op[i].result.value.size + CODEC_OVERHEAD_BYTES;
    }
    uint8_t *at = channel_reserve(channel, size);
    if (!at) {
        channel->broken = true;
        return;
    }
    for (uint32_t i = 0; i <= last; i++) {
        at = codec_put_result(at, &op[i].result,
                              (struct result_envelope){route_of(op)->id, bounce, i});
    }
    channel_commit(channel, at);
}

void guest_reply(struct cluster_worker *lane, struct op *op) {
    send_results(op, BOUNCE_NONE);
    guest_discard(lane, op);
}

static bool was_bounced(const struct channel *channel, uint64_t id) {
    id %= FORWARD_BACK_LIMIT;
    return channel->bounced_ids && channel->bounced_ids[id / 64] >> (id % 64) & 1;
}

static void note_bounce(struct channel *channel, uint64_t id, bool bounced) {
    if (bounced && !channel->bounced_ids) {
        channel->bounced_ids = must_calloc(FORWARD_BACK_LIMIT / 64, sizeof(uint64_t));
    }
    if (bounced != was_bounced(channel, id)) {
        channel->bounced_ids[id % FORWARD_BACK_LIMIT / 64] ^= UINT64_C(1) << (id % 64);
    }
}

static void run(struct channel *channel, struct op *op, uint32_t back) {
    struct cluster_worker *lane = channel->lane;
    enum bounce bounce = BOUNCE_NONE;
    if (op->result.status == OP_NO_MEMORY) {
        bounce = BOUNCE_NO_MEMORY;
    } else if (op_row(op)->target == OP_ON_MEMBER) {
        serve_question(lane, op);
    } else if (back && was_bounced(channel, route_of(op)->id - back)) {
        bounce = BOUNCE_BEHIND;
    } else if (route_of(op)->room_bytes > LARGE_REPLY_BYTES &&
               !channel_has_room(channel, CHANNEL_BACKLOG_BYTES / 4)) {
        // Large replies leave most of the channel to other clients' operations and copies.
        bounce = BOUNCE_BUSY;
    } else {
        bounce = serve(lane, op);
        tally_add(&lane->served_for_peers, !bounce && op_has_key(op));
    }
    note_bounce(channel, route_of(op)->id, bounce != BOUNCE_NONE);
    if (route_of(op)->acks_due) {
        channel_retain(channel);
    } else {
        send_results(op, bounce);
        recycle(lane, op);
    }
}

static bool decode(const struct channel *channel, struct bytes input, struct op *op,
                   struct op_envelope *envelope) {
    bool valid = codec_get_op(input, op, envelope) && op->key.slot <= channel->lane->slot_mask &&
                 op->group_rest < MOST_GROUP_OPS;
    op->expire_ms = clock_gap_convert(&channel->clock_gap, op->expire_ms);
    return valid;
}

// Returns NULL if it is malformed. With no memory for it, returns `head` alone, with that status.
// The array grows with what is really there, not with what `head` claims.
static struct op *decode_group(const struct channel *channel, struct op *head,
                               struct wire_reader *reader) {
    struct buf group = {0};
    buf_append(&group, head, sizeof *head);
    for (size_t i = 1; i <= head->group_rest; i++) {
        struct bytes input;
        struct op member;
        struct op_envelope envelope;
        if (!frame_next_is(reader, FRAME_OP, &input) ||
            !decode(channel, input, &member, &envelope)) {
            buf_free(&group);
            return NULL;
        }
        if (!group.failed) {
            buf_append(&group, &member, sizeof member);
        }
    }
    if (!group.failed) {
        return (struct op *)group.data;
    }
    buf_free(&group);
    head->group_rest = 0;
    head->result.status = OP_NO_MEMORY;
    return head;
}

// Returns NULL if the operation is malformed.
static struct op *take_op(struct channel *channel, struct bytes input, struct wire_reader *reader,
                          uint32_t *back) {
    struct cluster_worker *lane = channel->lane;
    if (!lane->spare_ops) {
        lane->spare_ops = must_calloc(1, sizeof(struct op));
    }
    struct op *op = lane->spare_ops;
    struct op_envelope envelope;
    if (!decode(channel, input, op, &envelope)) {
        return NULL;
    }
    if (op->group_rest) {
        op = decode_group(channel, op, reader);
    }
    if (op == lane->spare_ops) {
        lane->spare_ops = route_of(op)->next;
    }
    if (op) {
        *back = envelope.back;
        *route_of(op) = (struct op_route){.channel = channel,
                                          .id = envelope.id,
                                          .started_ms = lane->now_ms,
                                          .room_bytes = envelope.room_bytes,
                                          .for_peer = true};
        serve_prepare(lane, op);
    }
    return op;
}

bool guest_take_ops(struct channel *channel, struct bytes input, struct wire_reader *reader) {
    struct op *ops[SERVE_BATCH];
    uint32_t backs[SERVE_BATCH];
    size_t count = 0;
    bool valid = true;
    do {
        ops[count] = take_op(channel, input, reader, &backs[count]);
        valid = ops[count] != NULL;
        count += valid;
    } while (valid && count < SERVE_BATCH && frame_next_is(reader, FRAME_OP, &input));
    serve_prefetch(channel->lane, ops, count);
    for (size_t i = 0; i < count; i++) {
        run(channel, ops[i], backs[i]);
    }
    return valid;
}
