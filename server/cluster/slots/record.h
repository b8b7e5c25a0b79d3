// A Record of peer.proto: one item, or one change to a slot.
#pragma once

#include "server/cluster/link/channel.h"
#include "server/cluster/link/message.h"
#include "server/cluster/slots/watermarks.h"
#include "server/store/store.h"

enum record_kind {
    RECORD_PUT = 0,
    RECORD_DELETE = 1,
    RECORD_FLUSH = 2,
    RECORD_COPIED = 3,
    RECORD_WARM = 4,
    RECORD_WANT = 5,
    RECORD_DONATED = 6,
    RECORD_RECEIPT = 7,
    RECORD_MERGING = 8,
    RECORD_ASK_STOCK = 9,
    RECORD_STOCK = 10,
    RECORD_REFILL_BEGIN = 11,
    RECORD_REFILL_END = 12,
    RECORD_OFFERED = 13,
    RECORD_SAMPLE = 14,
    RECORD_SAMPLED = 15,
    RECORD_ROOM = 16,
    RECORD_PARKED = 17,
    RECORD_PIECE = 18,
    RECORD_PATCH = 19,
    RECORD_HOLD = 20,
    RECORD_WAKE = 21,
};

struct peer_record {
    enum record_kind kind;
    struct store_key key; // without its hash
    struct item item;
    uint64_t slot_version; // after the change
    // Of a receipt. The item's value is its outcome, and `expire_ms` when it ran.
    struct write_id write;
    uint64_t watermark;                // of its writer, or 0
    uint64_t count, bytes, room, cost; // by kind
};

// Fills in a key from the fields of a Record or an Op, but for its hash. Returns false if a part is
// out of range.
static inline bool peer_key_read(struct store_key *key, struct bytes bytes, uint64_t slot,
                                 uint64_t db) {
    key->bytes = bytes;
    key->slot = (uint16_t)slot;
    key->db = (uint8_t)db;
    return slot <= UINT16_MAX && db < STORE_DATABASES && bytes.size <= STORE_MAX_KEY_BYTES;
}

// Appends it as a message of a frame.
void peer_record_put(struct buf *output, const struct peer_record *record);

// Queues it alone. Any worker may call.
void peer_record_send(struct channel *channel, const struct peer_record *record);

// A record's first two fields, unchecked.
struct record_head {
    uint64_t kind, slot;
};

// Reads no more than those. peer_record_get refuses a record that has them anywhere else.
static inline struct record_head peer_record_head(struct bytes input) {
    struct wire_reader reader = wire_read(input);
    uint64_t numbers[2] = {0};
    for (unsigned id = 1; id <= 2; id++) {
        if (reader.at < reader.end && *reader.at == (id << 3 | WIRE_VARINT)) {
            reader.at++;
            numbers[id - 1] = wire_get_varint(&reader);
        }
    }
    return (struct record_head){numbers[0], numbers[1]};
}

// The record points into the input. Returns false if that is malformed.
bool peer_record_get(struct bytes input, struct peer_record *record);
