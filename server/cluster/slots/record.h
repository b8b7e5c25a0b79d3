// A Record of peer.proto: one item, or one change to a slot.
#pragma once

#include "server/cluster/link/message.h"

enum record_kind {
    RECORD_PUT = 0,
    RECORD_DELETE = 1,
    RECORD_FLUSH = 2,
    RECORD_COPIED = 3,
    RECORD_WARM = 4,
    RECORD_WANT = 5,
    RECORD_DONATED = 6,
};

struct peer_record {
    enum record_kind kind;
    struct store_key key; // without its hash
    struct item item;
    uint64_t slot_version; // after the change
};

// Appends it as a message of a frame.
void peer_record_put(struct buf *output, const struct peer_record *record);

// The record points into the input. Returns false if that is malformed.
bool peer_record_get(struct bytes input, struct peer_record *record);
