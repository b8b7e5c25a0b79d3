// Where a new record goes: its shape, its queue, and the room for it. Functions need the slot's
// lock.
#pragma once

#include "server/store/state.h"

// A record that is yet to be given a place.
struct placement {
    unsigned shape;
    struct demand demand;
    bool is_growing;
};

// The size of a record that has an object, without that.
size_t placement_object_bytes(const struct store_key *key);

// The queue for an item that replaces none, and for one that replaces the record `ref`.
enum queue_kind placement_first_queue(const struct store *store, const struct store_key *key,
                                      const struct item *item);
enum queue_kind placement_queue_after(const struct store *store, const struct store_key *key,
                                      uint32_t ref, const struct item *item);

// Completes a demand that has its `kind` and `claim`.
struct placement placement_plan(const struct store *store, const struct store_key *key,
                                const struct item *item, struct demand demand);

// These two need the space lock too. `is_new` says that the record replaces none.
bool placement_make_room(struct store *store, const struct store_key *key, struct demand demand,
                         bool is_new, int64_t now_ms);

// Given room, starts the record. The rest can be written under the slot's lock alone. Returns NULL
// if the system has no memory.
struct record *placement_start(struct store *store, const struct placement *plan,
                               const struct store_key *key, size_t value_bytes, uint32_t *ref);
