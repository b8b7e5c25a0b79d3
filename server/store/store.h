// The items of one node: a chained hash table per slot, within a hard memory limit.
//
// Workers share one store. A function that takes a key or a slot needs that slot's lock, unless it
// says otherwise, and a thread holds one lock at a time. The store owns no clock and no global.
#pragma once

#include "common/bytes.h"

enum {
    STORE_DATABASES = 16,
    STORE_MAX_KEY_BYTES = 64 * 1024,
    STORE_ALL_DATABASES = 0xffff, // as a mask with one bit a database
};

// Where an item lives.
struct store_key {
    struct bytes bytes;
    uint64_t hash; // from store_hash
    uint16_t slot;
    uint8_t db;
};

// An item that the store gave out points into the store, until the next call that changes the store
// or until the lock is released.
struct item {
    struct bytes value;
    uint64_t version;  // also the CAS token
    int64_t expire_ms; // gone when the node's clock reaches this; 0 for never
    uint32_t flags;    // the client's
    uint8_t type;      // 0 is a string, the only type so far; up to 7
    uint8_t state;     // memcached's stampede bits; up to 7
    uint8_t heat;      // 0 to 3: how much eviction values it
    bool unseen;       // see store_slot_mark_unseen; store_put clears it
};

struct store_config {
    size_t memory_bytes; // items plus index
    unsigned threads;    // with 1, locking costs nothing
    unsigned slot_count; // a power of two
    uint64_t seed;
    // Called when an item is evicted or expires, on any worker, with its slot's lock held.
    // It must not call the store. May be NULL.
    void (*forgot)(void *context, const struct store_key *key, uint64_t version);
    void *context;
};

struct store;

struct store *store_new(const struct store_config *config); // NULL when memory has run out
void store_free(struct store *store);

// These two need no lock. Prefetching a batch of keys lets their cache misses overlap.
uint64_t store_hash(const struct store *store, struct bytes key);
void store_prefetch(const struct store *store, const struct store_key *const *keys, size_t count);

// The lock also guards whatever else the caller keeps per slot.
void store_lock(struct store *store, unsigned slot);
void store_unlock(struct store *store, unsigned slot);

enum store_found {
    STORE_MISS,
    STORE_HIT,
    STORE_HIT_WARMED, // a hit that the copies should hear of, so that they keep the key too
};

// A read that counts for eviction.
enum store_found store_get(struct store *store, const struct store_key *key, int64_t now_ms,
                           struct item *item);

// A read that does not.
bool store_peek(struct store *store, const struct store_key *key, int64_t now_ms,
                struct item *item);

// Counts a STORE_HIT_WARMED that happened on the owner. Returns false if the key is not here.
bool store_warm(struct store *store, const struct store_key *key, int64_t now_ms);

// Adds or replaces an item, evicting others as needed. It gets the greater of `item->heat` and the
// heat of the item that it replaces. Neither key nor value may point into the store.
// Returns false if it cannot fit, and then the key's old item is gone too.
bool store_put(struct store *store, const struct store_key *key, const struct item *item,
               int64_t now_ms);

// Whether an item of this size can fit at all. Needs no lock.
bool store_fits(const struct store *store, size_t key_bytes, size_t value_bytes);

// Gives a present item the version, expiry, flags and state of `item`, keeps its value, and clears
// `unseen`. Returns false if the item is gone: it was absent, or it had to grow and could not.
bool store_amend(struct store *store, const struct store_key *key, const struct item *item,
                 int64_t now_ms);

// Returns whether there was a live item.
bool store_delete(struct store *store, const struct store_key *key, int64_t now_ms);

enum store_visit {
    STORE_KEEP,
    STORE_REMOVE,
};

// Must not call the store.
typedef enum store_visit store_visitor(void *context, const struct store_key *key,
                                       const struct item *item);

// Visits a few live items of a slot, in the databases of `db_mask`. Start with a cursor of 0, and
// pass the result back until it is 0 again. The slot may change between calls: an item that is
// there throughout is visited at least once, and exactly once if the lock is held throughout.
// A cursor means nothing to another store.
uint64_t store_slot_scan(struct store *store, unsigned slot, unsigned db_mask, uint64_t cursor,
                         int64_t now_ms, store_visitor *visit, void *context);

// Sets `unseen` on some items of a slot, so that a later scan can tell those not written since, and
// adds their number to *count. The cursor is like store_slot_scan's.
uint64_t store_slot_mark_unseen(struct store *store, unsigned slot, uint64_t cursor, size_t *count);

// Removes a slot's items in the databases of `db_mask`, quickly at any size, without `forgot`.
void store_slot_clear(struct store *store, unsigned slot, unsigned db_mask);

// Counts items, with those expired and not yet reclaimed. Any thread may call with no lock.
size_t store_slot_count(const struct store *store, unsigned slot, unsigned db_mask);

// Does a small piece of background work, such as reclaiming expired items. One worker calls it,
// with no lock held. Returns the time at which to call again, which is `now_ms` if more is waiting.
int64_t store_maintain(struct store *store, int64_t now_ms);

struct store_stats {
    uint64_t items;
    uint64_t expiring_items;
    uint64_t used_bytes; // live items plus index
    uint64_t index_bytes;
    uint64_t limit_bytes;
    uint64_t evictions;
    uint64_t expiries;
};

// Any thread may call with no lock.
void store_read_stats(const struct store *store, struct store_stats *stats);
