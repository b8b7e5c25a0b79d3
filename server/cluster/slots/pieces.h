// Sends objects to peers, as RECORD_PIECE. A large one goes a piece at a time from a clone, so it
// keeps no lock and fills no channel, and clients go on changing the original. Its first piece is
// queued under the slot's lock, in sequence with those changes: see assembly.h.
#pragma once

#include "server/cluster/base/turn.h"
#include "server/cluster/slots/record.h"

// The objects that are on their way out. Only for worker 0. All zeros is empty.
struct outbox {
    struct stream *streams;
    uint64_t last_id;
};

// What a RECORD_PIECE has in `room`, above the kind of the record that the pieces make.
enum {
    PIECE_IS_LAST = 1 << 8,
    PIECE_IS_UNADMITTED = 1 << 9, // stands for the `count` of a PUT
};

static inline enum record_kind piece_kind(const struct peer_record *piece) {
    return (enum record_kind)(piece->room & (PIECE_IS_LAST - 1));
}

// An item that stands for an object which did not come. Whoever gets it must be without the key.
static inline bool item_is_hollow(const struct item *item) {
    return item->type != TYPE_STRING && !item->object && !item->value.size;
}

// Appends a record whose item has an object, or is hollow, as one piece. Any worker may call.
void pieces_put_whole(struct buf *output, const struct peer_record *record);

// Appends a record of any item, or its first piece. Queue `output` on `channel` before the slot's
// lock is released.
void outbox_put(struct outbox *outbox, struct channel *channel, struct buf *output,
                const struct peer_record *record);

// The same, and queues it.
void outbox_send(struct outbox *outbox, struct channel *channel, const struct peer_record *record);

// Whether pieces of an item of that slot are still to go there.
bool outbox_has(const struct outbox *outbox, const struct channel *channel, unsigned number);

// The size of the objects that are on their way there. If the store drops one meanwhile, its clone
// keeps that much outside the memory limit.
size_t outbox_bytes(const struct outbox *outbox, const struct channel *channel);

// Sends the next piece for that slot, and returns its size. There must be one.
size_t outbox_send_piece(struct outbox *outbox, struct store *store, const struct channel *channel,
                         unsigned number);

// Sends a turn's share of all that waits.
void outbox_tick(struct outbox *outbox, struct store *store, struct turn *turn);

void outbox_free(struct outbox *outbox, struct store *store);
