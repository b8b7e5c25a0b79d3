// Numbers writes, and moves the watermark.
#include "server/cluster/route/writes.h"

#include "common/util.h"
#include "server/cluster/route/group.h"
#include "server/cluster/route/router.h"

enum {
    TELL_GAP_MS = 500
};

void writes_init(struct writes *writes) {
    *writes = (struct writes){.watermark = 1, .next = 1, .told_watermark = 1};
}

void writes_free(struct writes *writes) {
    free(writes->held);
}

void writes_follow_routes(struct writes *writes, const struct routes *routes) {
    writes->enabled = routes->has_receipts && routes->view->count > 1;
    if (!routes->has_receipts) {
        writes->first_with_receipts = writes->next;
    }
    if (writes->enabled && !writes->held) {
        writes->held = must_calloc(WRITES_WINDOW / 64, sizeof *writes->held);
    }
}

static uint64_t *word_of(const struct writes *writes, uint64_t sequence) {
    return &writes->held[sequence % WRITES_WINDOW / 64];
}

static uint64_t bit_of(uint64_t sequence) {
    return UINT64_C(1) << sequence % 64;
}

static void release(struct writes *writes, uint64_t sequence) {
    *word_of(writes, sequence) &= ~bit_of(sequence);
    while (writes->watermark < writes->next &&
           !(*word_of(writes, writes->watermark) & bit_of(writes->watermark))) {
        writes->watermark++;
    }
}

void writes_number(struct writes *writes, struct op *op) {
    if (route_of(op)->sequence || !group_changes_data(op)) {
        return;
    }
    if (writes->next - writes->watermark == WRITES_WINDOW) {
        release(writes, writes->watermark);
    }
    *word_of(writes, writes->next) |= bit_of(writes->next);
    route_of(op)->sequence = writes->next++;
}

void writes_release(struct writes *writes, struct op *op) {
    struct op_route *route = route_of(op);
    assert(!route->for_peer);
    if (route->sequence >= writes->watermark) {
        release(writes, route->sequence);
    }
    route->sequence = 0;
}

bool writes_can_repeat(const struct writes *writes, const struct op *op, int64_t now_ms) {
    const struct op_route *route = route_of(op);
    return route->sequence >= MAX_OF(writes->watermark, writes->first_with_receipts) &&
           now_ms - route->started_ms < RECEIPT_LIFE_MS / 2;
}

void writes_tell_watermark(struct router *router) {
    struct writes *writes = &router->writes;
    struct turn *turn = router->turn;
    if (writes->watermark == writes->told_watermark) {
        return;
    }
    if (turn->now_ms < writes->tell_ms) {
        turn_due(turn, writes->tell_ms);
        return;
    }
    writes->told_watermark = writes->watermark;
    writes->tell_ms = turn->now_ms + TELL_GAP_MS;
    watermarks_raise(&router->slots->receipts.watermarks, writer_of(turn->config->id, turn->worker),
                     writes->watermark, turn->now_ms);
    for (size_t i = 0; i < router->channels->count; i++) {
        struct channel *channel = router->channels->live[i];
        uint8_t *at = channel->number == turn->worker && channel->link
                          ? channel_begin_write(channel, WIRE_FIELD_MAX_BYTES)
                          : NULL;
        if (at) {
            channel_end_write(channel, wire_put_number(at, FRAME_WATERMARK, writes->watermark));
        }
    }
}
