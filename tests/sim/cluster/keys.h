// The keys of a run. Each has a kind, which says what clients do to it and how it is checked.
#pragma once

#include "tests/sim/cluster/world.h"

enum key_kind {
    KEY_HOT,     // gets every kind of write, and is flushed; neighbours share a slot
    KEY_TWIN,    // changes only in a transaction with its neighbour
    KEY_COUNTER, // only has 1 added to it
    KEY_LOG,     // only has entries added at either end
    KEY_COLD,    // is written once
    KEY_BULK,    // is large, and all share one slot with most of the twins
    KEY_DOOMED,  // is written once, and may be deleted for good
    KEY_OBJECT,  // see collections.h
    KEY_LIST,
    KEY_ACCOUNT, // see transactions.h
    KEY_TALLY,   // a counter that procedures add to
    KEY_FILLER,  // is written again and again, to keep a full cache evicting
    KEY_KINDS,
};

enum {
    KEY_NAME_BYTES = 24,
    DB_DELAYED = 0, // the only one that has delayed flushes
    DB_FLUSHED = 1,
    DB_PLAIN = 2,
    DB_COUNTED = 3, // its keys neither come nor go

    // A value starts with its id, as text in this many bytes.
    VALUE_BYTES = 24,
    LOG_ENTRY_BYTES = 40, // so that a log soon gets slack, and goes to the copies as patches
};

struct key {
    char name[KEY_NAME_BYTES];
    enum key_kind kind;
    uint16_t slot;
    uint8_t db;
    size_t watched; // 1 more than the index of the read whose CAS token clients use, or 0
};

struct keys {
    struct key *all;
    unsigned first[KEY_KINDS + 1]; // of each kind; the last is how many there are
};

// How many there are of the kinds whose number differs from run to run.
struct key_counts {
    unsigned bulk, doomed, filler;
};

void keys_make(struct world *world, struct key_counts counts);

static inline unsigned keys_count(const struct keys *keys, enum key_kind kind) {
    return keys->first[kind + 1] - keys->first[kind];
}

// The low hot keys come up most, so that some are fought over and others seldom change.
unsigned keys_pick(struct world *world, enum key_kind kind);

// The number of the key with this name, or -1.
int keys_find(const struct keys *keys, struct bytes name);

// Names a key that is in the slot of `key`, and is used for nothing but the value `id`.
struct bytes key_name_stage(const struct key *key, int64_t id, char name[KEY_NAME_BYTES]);

// Draws the size of a new value.
size_t key_value_bytes(struct world *world, const struct key *key);

// What a stored value says: its id or, if the key counts, its count. -1 if it makes no sense.
int64_t key_read_value(const struct key *key, struct bytes value);

static inline bool key_is_collection(const struct key *key) {
    return key->kind == KEY_OBJECT || key->kind == KEY_LIST;
}

bool key_counts(const struct key *key);

// Whether promise 3 keeps it through a partition in which nobody writes it.
bool key_outlasts_partitions(const struct key *key);
