// Gossip messages to and from their wire form, proto/gossip.proto.
#pragma once

#include "gossip.pb-c.h"
#include "server/cluster/membership/state.h"

#define GOSSIP(type) RINGCACHE__GOSSIP__TYPE__##type

enum {
    GOSSIP_VERSION = 1
};

// A message to send. The fields are those of the wire form.
struct draft {
    Ringcache__Gossip__Type type;
    const struct member *to; // NULL for a seed
    int64_t stamp;
    uint64_t subject_id, origin_id;
    const char *refusal;
    bool padded;
    const struct gossip_record *const *news;
    size_t news_count;
};

// At least what a record takes in a message.
size_t message_record_bytes(const struct gossip_record *record);

// What a datagram has room for in records.
size_t message_room_bytes(const struct membership *m);

void message_send(struct membership *m, const struct draft *draft);

// Sends over TCP: to `seed`, or to the draft's recipient if that is NULL.
void message_dial(struct membership *m, const struct draft *draft,
                  const struct gossip_address *seed);

// Appends to `reply`, or sends a datagram if that is NULL.
void message_answer(struct membership *m, const struct draft *draft, struct buf *reply);

// Returns NULL if the input is malformed. Free the result with message_free.
Ringcache__Gossip__Message *message_unpack(struct bytes input);
void message_free(Ringcache__Gossip__Message *message);

// False if the record is missing, out of range or in an unknown state.
bool message_read_record(const Ringcache__Gossip__Record *wire, int64_t now_ms,
                         struct gossip_record *record);
