// On an owner: which members have clients that cache a key. Each is told once, when the key changes
// or when this node can no longer tell. Functions need the slot's lock unless they say otherwise.
#pragma once

#include "common/hash_table.h"
#include "server/cluster/base/turn.h"
#include "server/cluster/bus/bus.h"

struct readers {
    struct bus *bus;
    atomic_size_t count, bytes;
    struct hash_table *tables; // by slot
    unsigned next_slot;        // to give up, when they take too much; worker 0's
};

void readers_init(struct readers *readers, struct bus *bus);
void readers_free(struct readers *readers);

// As in Redis, a key is its name, in any database.
void readers_add(struct readers *readers, const struct store_key *key, uint64_t member);

void readers_tell(struct readers *readers, const struct store_key *key, uint64_t origin);

// Call whenever a read of the key would give something else than before. `origin` is that of the
// operation that did it, or 0.
static inline void readers_note_change(struct readers *readers, const struct store_key *key,
                                       uint64_t origin) {
    if (atomic_load_explicit(&readers->count, memory_order_relaxed) || readers->bus->has_prefixes) {
        readers_tell(readers, key, origin);
    }
}

// Tells of every key of the slot that has a reader.
void readers_give_up(struct readers *readers, unsigned number);

// Gives up slots while the readers take too much, or nobody tracks any more. For worker 0, in each
// turn, with no lock held.
void readers_trim(struct readers *readers, struct store *store, struct turn *turn);
