// Puts a save's slots and items into an empty node. Only for worker 0, or before its first turn.
//
// Every slot comes back as a copy, so it serves nothing until a round has promoted it. That round
// picks the holder that got furthest, and starts a new term, as after a failure. A save's times
// need no converting, since a node's clock starts at Unix time.
#pragma once

#include "server/cluster/save/format.h"
#include "server/cluster/slots/slot.h"

struct load_counts {
    uint64_t loaded, expired, left_out;
};

// All zeros but for `slots` is a new one.
struct loader {
    struct slots *slots;
    // The large item whose pieces are coming.
    uint64_t piece_count;
    struct object *object; // NULL if it is left out
    uint8_t type;
    size_t room_bytes;

    bool has_collections;
    struct load_counts keys, copies;
};

void loader_take_slots(struct loader *loader, const save_header *header);

// Returns false if it is malformed.
bool loader_take_block(struct loader *loader, struct bytes block, int64_t now_ms);

// Drops every slot.
void loader_discard(struct loader *loader);

void loader_free(struct loader *loader);
