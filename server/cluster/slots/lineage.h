// A slot's history: enough to tell, when two holders meet again, what each did while apart.
//
//                         term 1          fork     term 1 goes on
//   origin  o------o------o------o---------o---------o------o        one side
//                                          |
//                                          +---------o------o        the other, in term 2
//
// Each change raises the slot's version, and an item carries the version that wrote it. So an item
// above the fork was written while apart. A removal leaves no item, and so leaves a tombstone.
#pragma once

#include "server/store/store.h"

#include "peer.pb-c.h"

enum {
    LINEAGE_TERMS = 4,
    LINEAGE_FILTER_BYTES = 128
};

// A `created_after` that no node remembers.
#define LINEAGE_UNKNOWN_PAST UINT64_MAX

// The bit of an origin that was not made by a new cluster.
#define LINEAGE_RECREATED (UINT64_C(1) << 63)

// A stretch of history with one line of owners. A promoted copy starts a new one.
struct term {
    uint64_t id;
    uint64_t start; // the slot's version when it began
};

// All zeros is empty.
struct lineage {
    uint64_t version;      // rises with every change; 0 if there was none
    uint64_t last_removal; // the newest version that no item shows: see `tombstones`
    int64_t flush_at_ms;   // a delayed flush of database 0, or 0
    // A Bloom filter, or NULL if empty, of the keys that were ever removed, or changed without a
    // new version. Other changes need no tombstone, since the item shows them.
    uint8_t *tombstones;
    // It and `flushed_dbs` cover only later versions. Up to this one, any key may have been
    // removed.
    uint64_t tombstones_since;
    uint16_t flushed_dbs; // all keys in these count as removed

    uint64_t origin;                  // made when the slot started empty
    uint64_t created_after;           // the id of the last round before that, or 0 in a new cluster
    struct term terms[LINEAGE_TERMS]; // newest first; an id of 0 is unused

    // While a merge is under way, the slot has some of this donor's changes and not others.
    uint64_t donor_term, donor_version; // 0 otherwise
};

static inline bool lineage_flush_is_due(const struct lineage *lineage, int64_t now_ms) {
    return lineage->flush_at_ms && now_ms >= lineage->flush_at_ms;
}

void lineage_clear(struct lineage *lineage);
void lineage_start_term(struct lineage *lineage, uint64_t id);

// Starts the tombstones afresh from the present version. A copy that has shed many keys has filled
// its filter, though no change since a fork from here on can be among those.
void lineage_restart_tombstones(struct lineage *lineage);

// Notes that a key lost the item, or the state, that it had at `version`.
void lineage_add_tombstone(struct lineage *lineage, const struct store_key *key, uint64_t version);

// Notes a change: `item` is the key's new state, or NULL.
void lineage_note_item(struct lineage *lineage, const struct store_key *key,
                       const struct item *item, uint64_t version);
void lineage_note_flush(struct lineage *lineage, unsigned db_mask, int64_t flush_at_ms,
                        uint64_t version);

// Whether the key may have had a change after `version` that no item shows.
bool lineage_has_tombstone(const struct lineage *lineage, const struct store_key *key,
                           uint64_t version);

// Leaves `tombstones_since` and `last_removal` to the caller.
void lineage_add_tombstones(struct lineage *lineage, const struct lineage *from);

// The last version that both are known to share.
uint64_t lineage_fork(const struct lineage *a, const struct lineage *b);

// A message, and the arrays that it points to. It also points into the lineage.
struct lineage_message {
    Ringcache__Peer__Lineage message;
    uint64_t ids[LINEAGE_TERMS], starts[LINEAGE_TERMS];
};

void lineage_to_message(const struct lineage *lineage, struct lineage_message *out);

// Fills an empty lineage. The caller converts `flush_at_ms` to its own clock.
void lineage_from_message(struct lineage *lineage, const Ringcache__Peer__Lineage *message);
