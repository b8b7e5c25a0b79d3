// Feeds gossip to one node. An input is a series of steps: a byte for the way in
// and the time that passes, a byte for the length, and a message.
#include "common/util.h"
#include "server/cluster/membership/message.h"
#include "server/cluster/membership/table.h"
#include "tests/fuzz/harness.h"

#include <assert.h>
#include <stdlib.h>

enum {
    SELF = 1,
    WAY_MASK = 3,
    PREFIXED = 4,    // a valid header goes first, so that most inputs get past the checks
    PEER_SHIFT = 3,  // two bits
    PAUSE_SHIFT = 5, // three bits
};

static void check_message(struct bytes bytes) {
    Ringcache__Gossip__Message *message = message_unpack(bytes);
    assert(message);
    message_free(message);
}

static void on_send(void *context, const struct member *to, struct bytes datagram) {
    (void)context, (void)to;
    assert(datagram.size <= MEMBERSHIP_DATAGRAM_BYTES);
    check_message(datagram);
}

static void on_exchange(void *context, const struct gossip_exchange *exchange, struct bytes bytes) {
    (void)context, (void)exchange;
    check_message(bytes);
}

static void on_view(void *context, struct view *view) {
    const struct membership *node = *(struct membership **)context;
    assert(view->checksum == node->digest && view->count == node->member_count);
    for (unsigned i = 1; i < view->count; i++) {
        assert(strcmp(view->members[i - 1].name, view->members[i].name) < 0);
    }
    view_release(view);
}

static void on_awake(void *context, uint32_t stall_epoch, int64_t until_ms) {
    (void)context, (void)stall_epoch, (void)until_ms;
}

static void on_log(void *context, enum log_level level, const char *text) {
    (void)context, (void)level;
    assert(text[0]);
}

// An ACK from one of four peers, whose fields the input may then replace. Names repeat.
static void write_header(struct buf *out, unsigned peer, int64_t now_ms) {
    static char *const names[] = {"a", "b", "b", "self"};
    Ringcache__Gossip__Record sender = RINGCACHE__GOSSIP__RECORD__INIT;
    sender.id = sender.peer_port = SELF + 1 + peer;
    sender.name = names[peer];
    sender.host = "::1";
    sender.weight = 1;
    Ringcache__Gossip__Message message = RINGCACHE__GOSSIP__MESSAGE__INIT;
    message.version = GOSSIP_VERSION;
    message.type = GOSSIP(ACK);
    message.copies = 2;
    message.sender = &sender;
    message.to_id = SELF;
    message.to_name = table_name_hash("self");
    message.stamp = now_ms;
    out->size += ringcache__gossip__message__pack(&message, buf_reserve(out, 256));
}

static void feed(struct membership *node, int64_t now_ms, uint8_t how, struct bytes input) {
    unsigned peer = how >> PEER_SHIFT & 3;
    struct buf message = {0};
    struct buf reply = {0};
    if (how & PREFIXED) {
        write_header(&message, peer, now_ms);
    }
    buf_append_bytes(&message, input);
    struct gossip_exchange exchange = {.member_id = SELF + 1 + peer, .started_ms = now_ms};
    if ((how & WAY_MASK) == 0) {
        membership_receive(node, now_ms, buf_bytes(&message));
    } else if ((how & WAY_MASK) == 1) {
        membership_serve(node, now_ms, buf_bytes(&message), &reply);
    } else {
        membership_exchanged(node, now_ms, &exchange,
                             (how & WAY_MASK) == 2 ? EXCHANGE_ANSWERED : EXCHANGE_REFUSED,
                             buf_bytes(&message));
    }
    buf_free(&reply);
    buf_free(&message);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    struct membership_config config = {
        .self = {.id = SELF, .weight = 1, .name = "self", .host = "::1", .peer_port = SELF},
        .cluster = "",
        .shape = {2, 4, 1}};
    struct membership *node = NULL;
    struct membership_io io = {&node, on_send, on_exchange, on_view, on_awake, on_log};
    int64_t now_ms = 0;
    node = membership_new(&config, &io, now_ms);
    for (struct bytes rest = bytes_of(data, size); rest.size >= 2;) {
        uint8_t how = rest.data[0];
        struct bytes input = bytes_of(rest.data + 2, MIN_OF(rest.data[1], rest.size - 2));
        rest = bytes_after(rest, 2 + input.size);
        feed(node, now_ms, how, input);
        for (int ticks = 0; ticks <= how >> PAUSE_SHIFT; ticks++) {
            now_ms = membership_tick(node, now_ms);
        }
    }
    size_t count;
    free(membership_members(node, &count));
    free(membership_events(node, &count));
    membership_free(node);
    return 0;
}
