// The changes that an owner makes under one hold of a slot's lock. Its followers get them in one
// frame, and so apply all or none.
#pragma once

#include "server/cluster/slots/slot.h"

struct change {
    struct cluster_worker *lane;
    struct slot *slot;
    unsigned number;
    uint64_t version; // add 1 before each change_item
    // Set for a transaction, which may change one large value many times. The followers then get
    // only each key's last state, so the keys' bytes must last until change_end.
    bool folds;
};

void change_begin(struct change *change, struct cluster_worker *lane, unsigned number);

// Reports a key's state, which is already in the store. NULL means absent.
void change_item(struct change *change, const struct store_key *key, const struct item *item);

// Empties the databases in `db_mask`, and leaves `flush_at_ms` as the delayed flush.
void change_flush(struct change *change, unsigned db_mask, int64_t flush_at_ms);

// Passes on a record that changes nothing.
void change_hint(struct change *change, const struct peer_record *record);

void change_end(struct change *change);
