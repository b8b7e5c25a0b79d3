// When a peer comes back, the broker tells subscribers of a gap if, and only if, they may have one.
#include "server/cluster/bus/broker.h"
#include "server/cluster/link/channels.h"
#include "tests/unit/unit.h"

enum {
    PEER_ID = 2,
    FENCED_MS = 10000,
    SUBSCRIBED_MS = 11000,
    BACK_MS = 20000,
};

static void wake(void *context, unsigned worker) {
    (void)context, (void)worker;
}

static bool has_gap(const struct port *worker) {
    struct post post;
    bool found = false;
    for (struct bytes posts = buf_bytes(&worker->posts); post_next(&posts, &post);) {
        found |= post.kind == POST_GAP;
    }
    return found;
}

// The peer never fenced this node, so its welcome admits no missed message.
static bool finds_gap(enum channel_state end, bool has_died, bool subscribes,
                      int64_t published_ms) {
    struct node_config config = {.id = 1, .worker_count = 1, .wake = wake};
    struct view view = {0};
    struct turn turn = {.config = &config, .now_ms = 1, .view = &view};
    struct channels channels = {.turn = &turn};
    struct bus bus = {0};
    struct broker broker;
    bus_init(&bus, &config);
    broker_init(&broker, &bus, &turn);
    broker.is_serving = true;
    struct channel *first = channel_new(&channels, PEER_ID, 0);
    first->member = 1;
    broker_channel_opened(&broker, first);

    turn.now_ms = FENCED_MS;
    view.deaths += has_died;
    channel_end(first, end);
    broker_channel_ended(&broker, first);
    turn.now_ms = SUBSCRIBED_MS;
    if (subscribes) {
        peers_note_subscription(&broker);
    }

    turn.now_ms = BACK_MS;
    struct channel *second = channel_new(&channels, PEER_ID, 0);
    broker_channel_opened(&broker, second);
    peers_take(&broker, broker.ports[peers_place_of(&broker, second)],
               &(struct post){.kind = POST_WELCOME,
                              .number = WELCOME_AGAIN,
                              .origin = (uint64_t)(BACK_MS - published_ms)});
    bool found = has_gap(broker.ports[0]);
    broker_free(&broker);
    bus_free(&bus);
    channel_release(first);
    channel_release(second);
    return found;
}

static void a_fenced_peer_that_published_past_a_new_subscription_leaves_a_gap(void) {
    CU_ASSERT(finds_gap(CHANNEL_FENCED, true, true, SUBSCRIBED_MS + 1));
}

static void otherwise_subscribers_stay(void) {
    CU_ASSERT(!finds_gap(CHANNEL_FENCED, true, true, SUBSCRIBED_MS - 1));
    CU_ASSERT(!finds_gap(CHANNEL_FENCED, true, false, SUBSCRIBED_MS + 1));
    CU_ASSERT(!finds_gap(CHANNEL_FAILED, true, true, SUBSCRIBED_MS + 1));
}

// Its welcome may have been long on the way, which makes its last message seem later than it was.
static void a_peer_that_set_itself_aside_had_stopped_publishing(void) {
    CU_ASSERT(!finds_gap(CHANNEL_FENCED, false, true, SUBSCRIBED_MS + 1));
}

UNIT_MAIN("broker", UNIT(a_fenced_peer_that_published_past_a_new_subscription_leaves_a_gap),
          UNIT(otherwise_subscribers_stay),
          UNIT(a_peer_that_set_itself_aside_had_stopped_publishing))
