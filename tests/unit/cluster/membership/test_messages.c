// One node, told things by hand: what it believes, and what it skips.
#include "common/wire.h"
#include "server/cluster/membership/message.h"
#include "server/cluster/membership/table.h"
#include "tests/unit/unit.h"

enum {
    SELF = 1,
    FRIEND = 2,
    OTHER = 3,
};

#define STATE(name) RINGCACHE__GOSSIP__STATE__##name

static char *names[] = {"", "self", "friend", "other"};
static struct membership *node;
static int64_t now_ms;
static struct view *view;
static unsigned acks;

static void on_send(void *context, const struct member *to, struct bytes datagram) {
    (void)context, (void)to;
    Ringcache__Gossip__Message *message = message_unpack(datagram);
    acks += message->type == GOSSIP(ACK);
    message_free(message);
}

static void on_exchange(void *context, const struct gossip_exchange *exchange, struct bytes bytes) {
    (void)context, (void)exchange, (void)bytes;
}

static void on_view(void *context, struct view *newer) {
    (void)context;
    view_release(view);
    view = newer;
}

static void on_awake(void *context, uint32_t stall_epoch, int64_t until_ms) {
    (void)context, (void)stall_epoch;
    CU_ASSERT_EQUAL(until_ms, now_ms + MEMBERSHIP_LEASE_MS);
}

static void pass(int64_t duration_ms) {
    for (int64_t end_ms = now_ms + duration_ms; now_ms < end_ms;) {
        membership_tick(node, ++now_ms);
    }
}

static Ringcache__Gossip__Record record_of(uint64_t id, Ringcache__Gossip__State state) {
    Ringcache__Gossip__Record record = RINGCACHE__GOSSIP__RECORD__INIT;
    record.id = record.peer_port = (uint32_t)id;
    record.name = names[id];
    record.host = "127.0.0.1";
    record.weight = 1;
    record.state = state;
    return record;
}

// Appends a message from `from` to this node, with one piece of news unless that is NULL.
static void write_message(struct buf *out, uint64_t from, int type,
                          Ringcache__Gossip__Record *news) {
    Ringcache__Gossip__Record sender = record_of(from, STATE(ALIVE));
    Ringcache__Gossip__Message message = RINGCACHE__GOSSIP__MESSAGE__INIT;
    message.version = GOSSIP_VERSION;
    message.type = (Ringcache__Gossip__Type)type;
    message.cluster = "default";
    message.copies = 2;
    message.sender = &sender;
    message.to_id = SELF;
    message.to_name = table_name_hash(names[SELF]);
    message.stamp = now_ms;
    message.n_news = news != NULL;
    message.news = &news;
    out->size += ringcache__gossip__message__pack(&message, buf_reserve(out, 4096));
}

// A field that comes again replaces the earlier one.
static void add_field(struct buf *out, unsigned field, uint64_t number) {
    out->size = (size_t)(wire_put_number(buf_reserve(out, 16), field, number) - out->data);
}

static void deliver(struct buf *message) {
    membership_receive(node, now_ms, buf_bytes(message));
    buf_free(message);
    pass(5);
}

static void tell(uint64_t from, int type, Ringcache__Gossip__Record *news) {
    struct buf message = {0};
    write_message(&message, from, type, news);
    deliver(&message);
}

static void tell_state(uint64_t from, uint64_t about, Ringcache__Gossip__State state) {
    Ringcache__Gossip__Record news = record_of(about, state);
    tell(from, GOSSIP(NEWS), &news);
}

// Leaves the node with FRIEND in its view.
static void begin(void) {
    struct membership_config config = {
        .self = {.id = SELF, .weight = 1, .name = "self", .host = "127.0.0.1", .peer_port = SELF},
        .cluster = "default",
        .shape = {2, 16, 4}};
    struct membership_io io = {NULL, on_send, on_exchange, on_view, on_awake, NULL};
    node = membership_new(&config, &io, now_ms);
    acks = 0;
    pass(1000);
    tell(FRIEND, GOSSIP(ACK), NULL);
    CU_ASSERT_EQUAL(view->count, 2);
}

static void end(void) {
    membership_free(node);
    on_view(NULL, NULL);
}

static void hearsay_neither_adds_nor_drops(void) {
    begin();
    tell_state(FRIEND, OTHER, STATE(ALIVE));
    tell(OTHER, GOSSIP(PING), NULL);
    CU_ASSERT_EQUAL(view_find(view, OTHER), -1);
    tell(OTHER, GOSSIP(ACK), NULL);
    for (int i = 0; i < 30; i++) {
        tell_state(FRIEND, OTHER, STATE(DEAD));
        pass(100);
        tell(OTHER, GOSSIP(ACK), NULL);
        tell(FRIEND, GOSSIP(ACK), NULL);
    }
    CU_ASSERT_EQUAL(view->count, 3);
    CU_ASSERT_EQUAL(membership_stats(node).deaths, 0);
    end();
}

static void only_a_members_word_on_a_leave_counts(void) {
    begin();
    tell_state(OTHER, FRIEND, STATE(LEFT));
    CU_ASSERT_EQUAL(view->count, 2);
    tell(OTHER, GOSSIP(ACK), NULL);
    tell_state(OTHER, FRIEND, STATE(LEFT));
    CU_ASSERT_EQUAL(view_find(view, FRIEND), -1);
    tell(FRIEND, GOSSIP(ACK), NULL);
    CU_ASSERT_EQUAL(view_find(view, FRIEND), -1);
    end();
}

static void an_answer_from_before_a_death_does_not_undo_it(void) {
    begin();
    pass(1000);
    struct buf old = {0};
    write_message(&old, FRIEND, GOSSIP(ACK), NULL);
    pass(1000);
    CU_ASSERT_EQUAL(view->count, 1);
    deliver(&old);
    CU_ASSERT_EQUAL(view->count, 1);
    tell(FRIEND, GOSSIP(ACK), NULL);
    CU_ASSERT_EQUAL(view->count, 2);
    end();
}

static void a_death_is_refuted_with_no_new_view(void) {
    begin();
    uint64_t views = membership_stats(node).views;
    tell_state(FRIEND, SELF, STATE(DEAD));
    tell_state(FRIEND, SELF, STATE(SUSPECT)); // already refuted
    CU_ASSERT_EQUAL(node->self.incarnation, 1);
    CU_ASSERT_EQUAL(membership_stats(node).views, views);
    end();
}

static void a_message_for_another_run_is_answered_and_changes_nothing(void) {
    begin();
    Ringcache__Gossip__Record news = record_of(FRIEND, STATE(LEFT));
    struct buf message = {0};
    write_message(&message, FRIEND, GOSSIP(PING), &news);
    message.size = (size_t)(wire_put_fixed64(buf_reserve(&message, 16), 7, 99) - message.data);
    deliver(&message);
    CU_ASSERT_EQUAL(acks, 1);
    CU_ASSERT_EQUAL(view->count, 2);
    end();
}

static void unknown_fields_types_and_states_are_skipped(void) {
    begin();
    static const uint8_t padding[3000];
    Ringcache__Gossip__Record news = record_of(FRIEND, (Ringcache__Gossip__State)9);
    struct buf message = {0};
    write_message(&message, FRIEND, GOSSIP(PING), &news);
    add_field(&message, 99, 1);
    uint8_t *room = buf_reserve(&message, sizeof padding + 16);
    message.size += (size_t)(wire_put_bytes(room, 100, bytes_of(padding, sizeof padding)) - room);
    deliver(&message);
    tell(FRIEND, 77, NULL);
    CU_ASSERT_EQUAL(acks, 1);
    CU_ASSERT_EQUAL(view->count, 2);
    CU_ASSERT_EQUAL(membership_stats(node).refused_messages, 0);
    end();
}

static void other_versions_and_cut_messages_are_refused(void) {
    begin();
    struct buf message = {0};
    write_message(&message, OTHER, GOSSIP(ACK), NULL);
    for (size_t size = 0; size < 30; size++) {
        membership_receive(node, now_ms, bytes_of(message.data, size));
    }
    add_field(&message, 1, GOSSIP_VERSION + 1);
    deliver(&message);
    CU_ASSERT_EQUAL(membership_stats(node).refused_messages, 31);
    CU_ASSERT_EQUAL(view->count, 2);
    end();
}

static void records_out_of_range_are_not_read(void) {
    char long_name[MEMBER_NAME_BYTES + 1] = {0};
    memset(long_name, 'x', MEMBER_NAME_BYTES);
    for (int flaw = 0; flaw <= 6; flaw++) {
        Ringcache__Gossip__Record wire = record_of(OTHER, STATE(DEAD));
        wire.age_ms = UINT64_MAX;
        wire.id = flaw == 1 ? 0 : wire.id;
        wire.name = flaw == 2 ? "" : long_name + (flaw != 3);
        wire.weight = RING_MAX_WEIGHT + (flaw == 4);
        wire.port = UINT16_MAX + (flaw == 5);
        wire.zone = flaw == 6 ? long_name : "east";
        struct gossip_record record;
        CU_ASSERT_EQUAL(message_read_record(&wire, now_ms, &record), flaw == 0);
    }
}

UNIT_MAIN("gossip messages", UNIT(hearsay_neither_adds_nor_drops),
          UNIT(only_a_members_word_on_a_leave_counts),
          UNIT(an_answer_from_before_a_death_does_not_undo_it),
          UNIT(a_death_is_refuted_with_no_new_view),
          UNIT(a_message_for_another_run_is_answered_and_changes_nothing),
          UNIT(unknown_fields_types_and_states_are_skipped),
          UNIT(other_versions_and_cut_messages_are_refused),
          UNIT(records_out_of_range_are_not_read))
