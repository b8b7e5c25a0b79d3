// Packs, sends and checks gossip messages.
#include "server/cluster/membership/message.h"

#include "common/util.h"
#include "common/wire.h"
#include "server/cluster/membership/aside.h"
#include "server/cluster/membership/diagnosis.h"
#include "server/cluster/membership/failures.h"
#include "server/cluster/membership/table.h"

#include <stdlib.h>

enum {
    RECORD_FIXED_BYTES = 94,   // the most that a record takes, but for its strings
    CLUSTER_PORT_BYTES = 8,    // what a Redis Cluster port adds to that
    MESSAGE_FIXED_BYTES = 115, // the most for a message, but for its strings and records
    MAX_FIELDS = 2 * MAX_PEERS,
    KEPT_BYTES = 4096,
};

static const uint64_t MAX_AGE_MS = (uint64_t)1 << 40;

_Static_assert((int)MEMBER_SUSPECT == (int)RINGCACHE__GOSSIP__STATE__SUSPECT &&
                   (int)MEMBER_DEAD == (int)RINGCACHE__GOSSIP__STATE__DEAD &&
                   (int)MEMBER_LEFT == (int)RINGCACHE__GOSSIP__STATE__LEFT,
               "states are cast to and from the wire");

size_t message_record_bytes(const struct gossip_record *record) {
    const struct member *member = &record->member;
    size_t port_bytes = member->redis_cluster_port ? CLUSTER_PORT_BYTES : 0;
    return RECORD_FIXED_BYTES + strlen(member->name) + strlen(member->zone) + strlen(member->host) +
           port_bytes + strlen(member->host_name);
}

size_t message_room_bytes(const struct membership *m) {
    return MEMBERSHIP_DATAGRAM_BYTES - MESSAGE_FIXED_BYTES - strlen(m->cluster) -
           message_record_bytes(&m->self);
}

// The result borrows the record's strings.
static Ringcache__Gossip__Record write_record(const struct gossip_record *record, int64_t now_ms) {
    const struct member *member = &record->member;
    Ringcache__Gossip__Record wire = RINGCACHE__GOSSIP__RECORD__INIT;
    wire.id = member->id;
    wire.name = (char *)member->name;
    wire.zone = (char *)member->zone;
    wire.host = (char *)member->host;
    wire.port = member->port;
    wire.peer_port = member->peer_port;
    wire.memcached_port = member->memcached_port;
    wire.http_port = member->http_port;
    wire.redis_cluster_port = member->redis_cluster_port;
    wire.host_name = (char *)member->host_name;
    wire.workers = member->workers;
    wire.weight = member->weight;
    wire.copies = member->copies;
    wire.quorum = member->quorum;
    wire.incarnation = record->incarnation;
    wire.boot = record->boot;
    wire.stall_epoch = member->stall_epoch;
    wire.leaving = member->leaving;
    wire.aside = member->aside;
    wire.state = (Ringcache__Gossip__State)record->state;
    wire.age_ms = record->state >= MEMBER_DEAD ? (uint64_t)(now_ms - record->since_ms) : 0;
    return wire;
}

static Ringcache__Gossip__Message write_header(struct membership *m, const struct draft *draft) {
    Ringcache__Gossip__Message wire = RINGCACHE__GOSSIP__MESSAGE__INIT;
    wire.version = GOSSIP_VERSION;
    wire.type = draft->type;
    wire.cluster = m->cluster;
    wire.copies = m->self.member.copies;
    wire.quorum = m->self.member.quorum;
    wire.to_id = draft->to ? draft->to->id : 0;
    wire.to_name = draft->to ? table_name_hash(draft->to->name) : 0;
    wire.joined = m->joined;
    wire.digest = m->digest;
    wire.stamp = draft->stamp;
    wire.subject_id = draft->subject_id;
    wire.origin_id = draft->origin_id;
    if (draft->padded) {
        static const uint8_t PADDING[LARGE_PACKET_BYTES];
        wire.padding = (ProtobufCBinaryData){sizeof PADDING, (uint8_t *)PADDING};
    }
    if (draft->refusal) {
        wire.refusal = (char *)draft->refusal;
    }
    return wire;
}

static Ringcache__Gossip__Health write_health(const struct membership *m, const struct member *to) {
    Ringcache__Gossip__Health health = RINGCACHE__GOSSIP__HEALTH__INIT;
    health.is_idle = aside_is_idle(m);
    health.has_collections = m->has_collections;
    diagnosis_tell(m, to ? table_find(m, to->id) : NULL, &health);
    failures_tell(m, to, &health);
    return health;
}

// Appends the message. Returns false when memory has run out, which is as good as a lost packet.
static bool pack(struct membership *m, const struct draft *draft, struct buf *out) {
    Ringcache__Gossip__Message wire = write_header(m, draft);
    Ringcache__Gossip__Record sender = write_record(&m->self, m->now_ms);
    wire.sender = &sender;
    Ringcache__Gossip__Health health = write_health(m, draft->to);
    wire.health = &health;
    Ringcache__Gossip__Record *records = NULL;
    if (draft->news_count) {
        wire.n_news = draft->news_count;
        wire.news = must_calloc(wire.n_news, sizeof *wire.news);
        records = must_calloc(wire.n_news, sizeof *records);
        for (size_t i = 0; i < wire.n_news; i++) {
            records[i] = write_record(draft->news[i], m->now_ms);
            wire.news[i] = &records[i];
        }
    }
    size_t size = ringcache__gossip__message__get_packed_size(&wire);
    uint8_t *room = buf_reserve(out, size);
    if (room) {
        out->size += ringcache__gossip__message__pack(&wire, room);
        m->stats.sent_messages++;
        m->stats.sent_bytes += size;
    }
    free(records);
    free(wire.news);
    return room != NULL;
}

void message_send(struct membership *m, const struct draft *draft) {
    buf_reset(&m->packed, KEPT_BYTES);
    if (pack(m, draft, &m->packed)) {
        m->io.send(m->io.context, draft->to, buf_bytes(&m->packed));
    }
}

void message_dial(struct membership *m, const struct draft *draft,
                  const struct gossip_address *seed) {
    struct gossip_exchange exchange = {.started_ms = m->now_ms};
    if (seed) {
        exchange.to = *seed;
    } else {
        memcpy(exchange.to.host, draft->to->host, sizeof exchange.to.host);
        exchange.to.port = draft->to->peer_port;
        exchange.member_id = draft->to->id;
    }
    buf_reset(&m->packed, KEPT_BYTES);
    if (pack(m, draft, &m->packed)) {
        m->io.exchange(m->io.context, &exchange, buf_bytes(&m->packed));
    }
}

void message_answer(struct membership *m, const struct draft *draft, struct buf *reply) {
    if (reply) {
        pack(m, draft, reply);
    } else {
        message_send(m, draft);
    }
}

Ringcache__Gossip__Message *message_unpack(struct bytes input) {
    if (!input.size || input.size > MEMBERSHIP_STREAM_BYTES) {
        return NULL;
    }
    // An empty record is two bytes on the wire, and over a hundred once unpacked.
    struct wire_reader reader = wire_read(input);
    struct wire_field field;
    for (size_t count = 0; wire_next(&reader, &field); count++) {
        if (count == MAX_FIELDS) {
            return NULL;
        }
    }
    return reader.failed ? NULL : ringcache__gossip__message__unpack(NULL, input.size, input.data);
}

void message_free(Ringcache__Gossip__Message *message) {
    ringcache__gossip__message__free_unpacked(message, NULL);
}

static bool read_text(char *to, size_t room, const char *from) {
    size_t size = strlen(from) + 1;
    return size <= room && memcpy(to, from, size);
}

bool message_read_record(const Ringcache__Gossip__Record *wire, int64_t now_ms,
                         struct gossip_record *record) {
    if (!wire || !wire->id || !wire->name[0] || wire->weight > RING_MAX_WEIGHT ||
        wire->copies > RING_MAX_COPIES || wire->quorum > VIEW_MAX_MEMBERS ||
        (unsigned)wire->state > MEMBER_LEFT ||
        (wire->port | wire->peer_port | wire->memcached_port | wire->http_port |
         wire->redis_cluster_port | wire->workers) > UINT16_MAX) {
        return false;
    }
    *record = (struct gossip_record){
        .member = {.id = wire->id,
                   .stall_epoch = wire->stall_epoch,
                   .weight = wire->weight,
                   .port = (uint16_t)wire->port,
                   .peer_port = (uint16_t)wire->peer_port,
                   .memcached_port = (uint16_t)wire->memcached_port,
                   .http_port = (uint16_t)wire->http_port,
                   .redis_cluster_port = (uint16_t)wire->redis_cluster_port,
                   .workers = (uint16_t)MAX_OF(wire->workers, 1),
                   .copies = (uint16_t)wire->copies,
                   .quorum = (uint16_t)wire->quorum,
                   .leaving = wire->leaving,
                   // A reason from a later release is a reason all the same.
                   .aside = wire->aside < ASIDE_REASONS ? wire->aside : ASIDE_SLOW},
        .incarnation = wire->incarnation,
        .boot = wire->boot,
        .state = (enum member_state)wire->state,
        .since_ms = now_ms - (int64_t)MIN_OF(wire->age_ms, MAX_AGE_MS),
    };
    struct member *member = &record->member;
    return read_text(member->name, sizeof member->name, wire->name) &&
           read_text(member->zone, sizeof member->zone, wire->zone) &&
           read_text(member->host, sizeof member->host, wire->host) &&
           read_text(member->host_name, sizeof member->host_name,
                     wire->redis_cluster_port ? wire->host_name : "");
}
