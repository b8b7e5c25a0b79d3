// Drives the workers of two nodes, and carries their bytes.
#include "tests/unit/cluster/pair.h"

#include "server/cluster/node_private.h"

#include <assert.h>
#include <stdio.h>

static struct side *other(struct side *side) {
    return &side->pair->sides[side == side->pair->sides];
}

static void *on_dial(void *context, struct link *link, const struct member *to,
                     const struct member *via, unsigned number) {
    (void)to, (void)via, (void)number;
    struct side *side = context;
    if (side != side->pair->sides) {
        return NULL; // there is room for one link, so only the first side's calls get through
    }
    side->link = link;
    side->hung_up = false;
    side->inbox.size = other(side)->inbox.size = 0;
    other(side)->called = true;
    return side;
}

static void on_send(void *context, void *handle, struct bytes bytes) {
    if (handle) {
        buf_append_bytes(&other(context)->inbox, bytes);
    }
}

static void on_close(void *context, void *handle) {
    struct side *side = context;
    if (handle) {
        side->link = NULL;
        side->closes++;
        other(side)->hung_up = true;
    }
}

static void on_suspect(void *context, uint64_t member_id, bool closed) {
    (void)context, (void)member_id, (void)closed;
}

static void on_question(void *context, struct bytes question, struct buf *answer) {
    (void)context;
    buf_append_bytes(answer, question);
}

static void on_wake(void *context, unsigned worker) {
    (void)context, (void)worker;
}

static void on_done(struct op *op) {
    ((struct side *)((char *)op->flow - offsetof(struct side, flow)))->answers++;
}

static enum flow_admission on_admit(struct op *op, size_t size_bytes) {
    (void)op, (void)size_bytes;
    return FLOW_ADMIT;
}

static void turn(struct side *side) {
    node_set_awake(side->node, 0, INT64_MAX);
    cluster_begin_turn(side->cluster, side->pair->now_ms);
    if (side->link && (side->hung_up || side->called)) {
        link_closed(side->link);
        side->link = NULL;
    }
    if (side->called) {
        side->link = cluster_accept(side->cluster, side, other(side)->node->config.id, 0);
        other(side)->hung_up |= !side->link;
    }
    side->called = side->hung_up = false;
    if (side->link && side->inbox.size && !side->pair->stalled) {
        buf_consume(&side->inbox, link_receive(side->link, buf_bytes(&side->inbox)));
    }
    cluster_end_turn(side->cluster);
}

void pair_run(struct pair *pair, int64_t duration_ms, int64_t step_ms) {
    for (int64_t passed_ms = 0; passed_ms < duration_ms; passed_ms += step_ms) {
        pair->now_ms += step_ms;
        turn(&pair->sides[0]);
        turn(&pair->sides[1]);
    }
}

bool pair_settled(const struct pair *pair) {
    struct node_stats stats[2];
    node_read_stats(pair->sides[0].node, &stats[0]);
    node_read_stats(pair->sides[1].node, &stats[1]);
    return stats[0].settled && stats[1].settled;
}

void pair_start(struct pair *pair) {
    static const struct member members[] = {{.id = 1, .weight = 1, .name = "a", .workers = 1},
                                            {.id = 2, .weight = 1, .name = "b", .workers = 1}};
    *pair = (struct pair){.now_ms = 1000000};
    for (unsigned i = 0; i < 2; i++) {
        struct side *side = &pair->sides[i];
        *side = (struct side){.pair = pair, .flow = {.done = on_done, .admit = on_admit}};
        side->node = node_new(&(struct node_config){.id = members[i].id,
                                                    .worker_count = 1,
                                                    .slot_count = PAIR_SLOTS,
                                                    .memory_bytes = 1 << 20,
                                                    .max_value_bytes = 1 << 14,
                                                    .usual_value_bytes = 1 << 14,
                                                    .request_timeout_ms = PAIR_TIMEOUT_MS,
                                                    .seed = i,
                                                    .wake = on_wake});
        side->cluster = node_attach(side->node, 0,
                                    &(struct cluster_io){side, on_dial, on_send, on_close,
                                                         on_suspect, on_question, NULL, NULL});
        node_set_view(side->node,
                      view_new(members, 2, members[i].id, (struct ring_shape){2, PAIR_SLOTS, 16}));
    }
    pair_run(pair, 12, 1);
}

void pair_stop(struct pair *pair) {
    for (unsigned i = 0; i < 2; i++) {
        node_free(pair->sides[i].node);
    }
    for (unsigned i = 0; i < 2; i++) {
        buf_free(&pair->sides[i].inbox);
    }
}

void pair_cut(struct pair *pair) {
    for (unsigned i = 0; i < 2; i++) {
        pair->sides[i].inbox.size = 0;
        pair->sides[i].hung_up = true;
    }
}

void pair_submit(struct side *side, struct op *op) {
    op->flow = &side->flow;
    cluster_begin_turn(side->cluster, side->pair->now_ms);
    cluster_submit(side->cluster, &op, 1);
    cluster_end_turn(side->cluster);
}

void pair_inject(struct side *side, struct bytes messages) {
    struct side *peer = other(side);
    struct channel *channel = channels_find(&peer->cluster->channels, side->node->config.id, 0);
    channel_queue(channel, &(struct buf){.data = (uint8_t *)messages.data, .size = messages.size});
}

struct bytes pair_key_of(const struct side *side) {
    static char key[16];
    for (unsigned i = 0;; i++) {
        assert(i < 100 * PAIR_SLOTS);
        struct bytes bytes = bytes_of(key, (size_t)snprintf(key, sizeof key, "key%u", i));
        if (slot_role(&side->node->slots, ring_slot_of(bytes) % PAIR_SLOTS) == SLOT_OWNER) {
            return bytes;
        }
    }
}
