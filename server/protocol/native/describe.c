// The native protocol's answers about the node and its cluster.
#include "server/protocol/native/describe.h"

#include "common/util.h"
#include "server/protocol/native/encode.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#define MEMBER_STATE(name) RINGCACHE__CLIENT__MEMBER_STATE__MEMBER_STATE_##name

static uint64_t own_member_id(const struct server_api *server) {
    struct view *view = server->view(server->context);
    uint64_t member_id = view ? view->members[view->self].id : 0;
    view_release(view);
    return member_id;
}

void native_describe_self(const struct server_api *server, uint64_t id, struct output *output) {
    Ringcache__Client__Response response = RINGCACHE__CLIENT__RESPONSE__INIT;
    response.id = id;
    response.member_id = own_member_id(server);
    native_encode_response(output, &response);
}

static void add_stat(Ringcache__Client__Stats *stats, Ringcache__Client__Stat *rows,
                     const char *name, uint64_t number, const char *text) {
    Ringcache__Client__Stat *stat = &rows[stats->n_stats];
    ringcache__client__stat__init(stat);
    stat->name = (char *)name;
    if (text) {
        stat->value_case = RINGCACHE__CLIENT__STAT__VALUE_TEXT;
        stat->text = (char *)text;
    } else {
        stat->value_case = RINGCACHE__CLIENT__STAT__VALUE_NUMBER;
        stat->number = number;
    }
    stats->stats[stats->n_stats++] = stat;
}

void native_describe_stats(const struct server_api *server, uint64_t id, struct output *output) {
    struct snapshot snapshot;
    server->snapshot(server->context, &snapshot);
    char checksum[17];
    (void)snprintf(checksum, sizeof(checksum), "%016" PRIx64, snapshot.ring_checksum);
    const struct {
        const char *name;
        uint64_t number;
        const char *text;
    } facts[] = {
        {"name", 0, server->options->name}, {"version", 0, RINGCACHE_VERSION},
        {"pid", (uint64_t)getpid(), NULL},  {"member_id", own_member_id(server), NULL},
        {"ring_checksum", 0, checksum},
    };

    size_t count = COUNT_OF(facts) + metric_count;
    Ringcache__Client__Stat *rows = must_calloc(count, sizeof(*rows));
    Ringcache__Client__Stats stats = RINGCACHE__CLIENT__STATS__INIT;
    stats.stats = must_calloc(count, sizeof(void *));
    for (size_t i = 0; i < COUNT_OF(facts); i++) {
        add_stat(&stats, rows, facts[i].name, facts[i].number, facts[i].text);
    }
    for (size_t i = 0; i < metric_count; i++) {
        add_stat(&stats, rows, metrics[i].name, metric_value(&metrics[i], &snapshot), NULL);
    }

    Ringcache__Client__Response response = RINGCACHE__CLIENT__RESPONSE__INIT;
    response.id = id;
    response.stats = &stats;
    native_encode_response(output, &response);
    free(stats.stats);
    free(rows);
}

void native_describe_hot_keys(const struct server_api *server, uint64_t id, struct output *output) {
    struct snapshot snapshot;
    server->snapshot(server->context, &snapshot);
    Ringcache__Client__HotKey rows[HOT_KEYS_TRACKED];
    Ringcache__Client__HotKey *pointers[HOT_KEYS_TRACKED];
    for (unsigned i = 0; i < snapshot.hot_keys.count; i++) {
        struct hot_key *key = &snapshot.hot_keys.keys[i];
        ringcache__client__hot_key__init(&rows[i]);
        rows[i].key = (ProtobufCBinaryData){hot_key_bytes(key).size, key->start};
        rows[i].key_size = key->size;
        rows[i].database = key->db;
        rows[i].per_second = key->per_second;
        rows[i].slot = key->slot;
        pointers[i] = &rows[i];
    }
    Ringcache__Client__HotKeys hot_keys = RINGCACHE__CLIENT__HOT_KEYS__INIT;
    hot_keys.n_keys = snapshot.hot_keys.count;
    hot_keys.keys = pointers;

    Ringcache__Client__Response response = RINGCACHE__CLIENT__RESPONSE__INIT;
    response.id = id;
    response.hot_keys = &hot_keys;
    native_encode_response(output, &response);
}

static void describe_member(Ringcache__Client__Member *row, struct member *member,
                            Ringcache__Client__MemberState state) {
    ringcache__client__member__init(row);
    row->name = member->name;
    row->id = member->id;
    row->state = state;
    row->zone = member->zone;
    row->weight = member->weight;
    row->host = member->host;
    row->port = member->port;
    row->peer_port = member->peer_port;
    row->memcached_port = member->memcached_port;
    row->http_port = member->http_port;
}

static void mark_set_aside(Ringcache__Client__Member *row, enum aside_reason reason) {
    row->state = MEMBER_STATE(DEAD);
    row->aside_reason = (char *)aside_reason_name(reason);
    row->aside_text = (char *)aside_reason_text(reason);
}

// The view's members come first, so that its indexes hold, and then the recently gone.
static size_t describe_members(Ringcache__Client__Member *rows, struct view *view,
                               struct member_status *known, size_t known_count) {
    size_t count = 0;
    for (; count < view->count; count++) {
        struct member *member = &view->members[count];
        describe_member(&rows[count], member,
                        member->leaving ? MEMBER_STATE(LEAVING) : MEMBER_STATE(ALIVE));
        if (member->aside) {
            mark_set_aside(&rows[count], member->aside);
        }
    }
    for (size_t i = 0; i < known_count; i++) {
        int index = view_find(view, known[i].member.id);
        enum member_state state = known[i].state;
        if (index >= 0 && state == MEMBER_SUSPECT && member_is_on_ring(&view->members[index])) {
            rows[index].state = MEMBER_STATE(SUSPECT);
        } else if (index < 0 && (state == MEMBER_DEAD || state == MEMBER_LEFT)) {
            describe_member(&rows[count++], &known[i].member,
                            state == MEMBER_DEAD ? MEMBER_STATE(DEAD) : MEMBER_STATE(LEFT));
        } else if (index < 0 && state == MEMBER_SET_ASIDE) {
            describe_member(&rows[count], &known[i].member, MEMBER_STATE(DEAD));
            mark_set_aside(&rows[count++], known[i].member.aside);
        }
    }
    return count;
}

static void describe_holders(Ringcache__Client__Ring *message, const struct ring *ring) {
    unsigned per_slot = ring_holder_count(ring);
    message->holders_per_slot = per_slot;
    message->holders = must_calloc((size_t)RING_SLOTS * per_slot + 1, sizeof(uint32_t));
    for (unsigned slot = 0; per_slot && slot < RING_SLOTS; slot++) {
        const uint16_t *holders = ring_holders(ring, slot);
        for (unsigned i = 0; i < per_slot; i++) {
            message->holders[message->n_holders++] = holders[i];
        }
    }
}

static void encode_whole_ring(const struct server_api *server, struct view *view,
                              const Ringcache__Client__Response *response, struct output *output) {
    Ringcache__Client__Ring *ring = response->ring;
    ring->checksum = ring_checksum(view->ring);
    ring->cluster = server->options->cluster;
    ring->copies = view->copies;
    ring->self = view->self;
    ring->http_tls = server->options->http_tls;
    describe_holders(ring, view->ring);

    size_t known_count = 0;
    struct member_status *known = server->members(server->context, &known_count);
    Ringcache__Client__Member *rows = must_calloc(view->count + known_count, sizeof(*rows));
    ring->n_members = describe_members(rows, view, known, known_count);
    ring->members = must_calloc(ring->n_members, sizeof(void *));
    for (size_t i = 0; i < ring->n_members; i++) {
        ring->members[i] = &rows[i];
    }
    native_encode_response(output, response);
    free(ring->members);
    free(rows);
    free(known);
    free(ring->holders);
}

void native_describe_ring(const struct server_api *server, uint64_t id, uint64_t known_tag,
                          struct output *output) {
    struct view *view = server->view(server->context);
    if (!view) {
        native_encode_status(output, id, NATIVE_STATUS(UNAVAILABLE),
                             "this node has not joined its cluster yet");
        return;
    }
    Ringcache__Client__Ring ring = RINGCACHE__CLIENT__RING__INIT;
    uint64_t tag = view->checksum + view->members[view->self].aside;
    ring.tag = tag ? tag : 1; // 0 is a client's "none"
    Ringcache__Client__Response response = RINGCACHE__CLIENT__RESPONSE__INIT;
    response.id = id;
    response.ring = &ring;
    if (ring.tag == known_tag) {
        native_encode_response(output, &response);
    } else {
        encode_whole_ring(server, view, &response, output);
    }
    view_release(view);
}

void native_describe_farewell(const struct farewell *farewell, uint64_t id, struct output *output) {
    Ringcache__Client__Response response = RINGCACHE__CLIENT__RESPONSE__INIT;
    Ringcache__Client__Farewell message = RINGCACHE__CLIENT__FAREWELL__INIT;
    response.id = id;
    if (farewell) {
        message.has_saved = farewell->has_saved;
        message.saved_keys = farewell->saved_keys;
        message.failure = (char *)farewell->failure;
        response.farewell = &message;
    }
    native_encode_response(output, &response);
}
