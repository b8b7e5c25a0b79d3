// The items of one node: a chained hash table per slot, within a hard memory limit.
//
// Workers share one store. A function that takes a key or a slot needs that slot's lock, unless it
// says otherwise, and a thread holds one lock at a time. The store owns no clock.
#pragma once

#include "server/collection/object.h"

enum {
    STORE_DATABASES = 16,
    STORE_MAX_KEY_BYTES = 64 * 1024,
    STORE_ALL_DATABASES = 0xffff, // as a mask with one bit a database
    STORE_MAX_HEAT = 3,
};

// Which items may be evicted. The others are pinned. The numbers cross peer links.
enum store_eviction {
    STORE_EVICT_ALL = 0,
    STORE_EVICT_EXPIRING = 1,
    STORE_EVICT_NONE = 2,
    STORE_EVICTIONS,
};

static inline bool store_pins(enum store_eviction eviction, int64_t expire_ms) {
    return eviction == STORE_EVICT_NONE || (eviction == STORE_EVICT_EXPIRING && !expire_ms);
}

// Why an item went that nobody asked to remove.
enum store_loss {
    STORE_EXPIRED,
    STORE_EVICTED,
    STORE_SHED,        // it was a spare copy: see store_slot_set_spare
    STORE_SHED_PINNED, // as a spare copy, or because it did not fit
    STORE_LOSSES,
};

// Where an item lives.
struct store_key {
    struct bytes bytes;
    uint64_t hash; // from store_hash
    uint16_t slot;
    uint8_t db;
};

static inline bool store_keys_equal(const struct store_key *a, const struct store_key *b) {
    return a->hash == b->hash && a->slot == b->slot && a->db == b->db &&
           bytes_equal(a->bytes, b->bytes);
}

// An item that the store gave out points into the store, until the next call that changes the store
// or until the lock is released.
struct item {
    struct bytes value;
    // A large collection, and then `value` is empty. The holder of the lock may change the store's
    // own in place, and then calls store_amend before anything else.
    struct object *object;
    uint64_t version;  // also the CAS token, unless `cas` is set
    uint64_t cas;      // the token that a memcached client chose for this string, or 0
    int64_t expire_ms; // gone when the node's clock reaches this; 0 for never
    uint32_t flags;    // the client's
    uint8_t type;      // enum item_type; up to 7
    uint8_t state;     // memcached's stampede bits; up to 7
    uint8_t heat;      // 0 to STORE_MAX_HEAT: how much eviction values it
    bool proven;       // it has passed probation; only store_slot_scan tells
    bool unseen;       // see store_slot_mark_unseen; store_put clears it
};

// What its value or its object takes.
static inline size_t item_bytes(const struct item *item) {
    return item->object ? object_bytes(item->object) : item->value.size;
}

// Makes an item that owns its value or object, for store_free_item. Returns false when memory has
// run out, and leaves `copy` empty.
bool item_copy(const struct item *item, struct item *copy);

// A new value of `size` bytes, for the caller to free: `old`, then zeros, with `bytes` written over
// it from `offset`. NULL when memory has run out.
uint8_t *item_spliced_value(struct bytes old, size_t offset, struct bytes bytes, size_t size);

struct store_config {
    size_t memory_bytes; // items plus index
    unsigned threads;    // with 1, locking costs nothing
    unsigned slot_count; // a power of two
    size_t page_bytes;   // 0 for the system's; or a power of two times that, for tests
    uint64_t seed;
    enum store_eviction eviction;
    // Called for each loss, on any worker, with the item's slot's lock held. It must not call the
    // store. May be NULL.
    void (*forgot)(void *context, const struct store_key *key, uint64_t version,
                   enum store_loss loss);
    // A hint, with no lock, that some of these keys are about to be lost. May be NULL.
    void (*prefetch_forgetting)(void *context, const struct store_key *keys, size_t count);
    // Asked like `forgot` about an item whose time has come. True keeps it for now. May be NULL.
    bool (*defers_expiry)(void *context, const struct store_key *key);
    void *context;
};

struct store;

// Copies `config`, whose context must outlive the store. Returns NULL when memory has run out.
struct store *store_new(const struct store_config *config);
void store_free(struct store *store); // when no thread is using it; accepts NULL

enum {
    STORE_PREFETCH_KEYS = 64
};

// These three need no lock. Prefetching a batch of up to STORE_PREFETCH_KEYS lets their cache
// misses overlap. store_prefetch returns a bit for each key that seems to be absent. Give the keys
// that are to be written to store_prefetch_writes as well.
uint64_t store_hash(const struct store *store, struct bytes key);
uint64_t store_prefetch(const struct store *store, const struct store_key *const *keys,
                        size_t count);
void store_prefetch_writes(const struct store *store, const struct store_key *const *keys,
                           size_t count);

// Says which worker the calling thread is, in every store. Threads that give the same index, or
// none, are still correct, but get in each other's way.
void store_set_worker(unsigned index);

// The lock also guards whatever else the caller keeps per slot.
void store_lock(struct store *store, unsigned slot);
void store_unlock(struct store *store, unsigned slot);

enum store_found {
    STORE_MISS,
    STORE_HIT,
    // Hits that the copies should hear of, since they see no reads.
    STORE_HIT_WARM, // the first for a while, of a key that has heat
    STORE_HIT_HOT,  // one of several, so the key deserves a copy even in a full cache
};

// A read that counts for eviction.
enum store_found store_get(struct store *store, const struct store_key *key, int64_t now_ms,
                           struct item *item);

// A read that does not.
bool store_peek(struct store *store, const struct store_key *key, int64_t now_ms,
                struct item *item);

enum {
    STORE_GLANCE_BYTES = 4096 // of a record
};

// A read with no lock, which writes nothing that another core has.
struct store_glance {
    uint32_t stamp;
    bool is_found;
    uint64_t version_base;
    struct item item; // it points into `record`
    _Alignas(8) uint8_t record[STORE_GLANCE_BYTES];
};

// Tries store_get, or unless it `counts` store_peek. Returns false if that needs the lock: the item
// is large or gains heat, or the lock is held. With one thread it always returns false.
bool store_glance_begin(const struct store *store, const struct store_key *key, bool counts,
                        struct store_glance *glance);

// Returns true if nobody has taken the slot's lock since, and the item has not expired. Only then
// is the glance valid, and with it all that the caller has read meanwhile of what that lock guards.
bool store_glance_end(const struct store *store, unsigned slot, int64_t now_ms,
                      struct store_glance *glance);

// Counts a hit that the owner has told of. Returns false if the key is not here.
bool store_warm(struct store *store, const struct store_key *key, enum store_found hit,
                int64_t now_ms);

// Adds or replaces an item for a write, evicting others as needed. It gets the greater of
// `item->heat` and the heat of the item that it replaces. Neither key nor value may point into the
// store. An object is cloned, and stays the caller's. If the item cannot fit, that counts as its
// loss: it returns false, and the key's old item is gone too.
bool store_put(struct store *store, const struct store_key *key, const struct item *item,
               int64_t now_ms);

// store_put for an item that is not new, but comes from another store. As a spare copy it costs no
// key: it takes free room, or with STORE_MAX_HEAT that of other spares, and otherwise does not fit.
// In any other slot it displaces every spare copy before any key.
bool store_put_copy(struct store *store, const struct store_key *key, const struct item *item,
                    int64_t now_ms);

// store_put_copy for an item that displaces nothing, unless it is pinned.
bool store_put_if_room(struct store *store, const struct store_key *key, const struct item *item,
                       int64_t now_ms);

// Counts a pinned item, whose key is absent, as one that did not fit.
void store_refuse(struct store *store, const struct store_key *key, const struct item *item);

// Sets `bytes` aside for an item that is arriving in pieces, displacing what store_put_copy would.
// Returns false if they do not fit. Give them back just before the item is put.
bool store_reserve(struct store *store, const struct store_key *key, const struct item *item,
                   size_t bytes, int64_t now_ms);
void store_unreserve(struct store *store, unsigned slot, size_t bytes);

// Removes a key whose new state, `item`, cannot be kept here, and counts that as its loss.
void store_lose(struct store *store, const struct store_key *key, const struct item *item);

// These two free what is the caller's own, and need no lock. A large object goes in the background.
void store_free_item(struct store *store, struct item *copy);
void store_free_object(struct store *store, struct object *object); // accepts NULL

// Whether an item of this size can fit at all. Needs no lock.
bool store_fits(const struct store *store, size_t key_bytes, size_t value_bytes);

// How a change to a present item ended. Unless it was made, the item is gone.
enum store_change {
    STORE_CHANGED,
    STORE_NOT_THERE, // it was absent, or was evicted while the change waited for room
    STORE_NO_ROOM,   // it had to grow, and could not
};

// Gives a present item the version, expiry, flags and state of `item`, keeps its value, and clears
// `unseen`. `item->cas` is 0 or the item's own. An object is charged for its present size.
enum store_change store_amend(struct store *store, const struct store_key *key,
                              const struct item *item, int64_t now_ms);

// store_amend that also writes `bytes` into a string's value, from `offset`, which is not past its
// end. Neither item has a chosen token. It takes time in proportion to `bytes`, on average, since a
// long string that grows gets slack. `item->value.size` is the new length.
enum store_change store_splice(struct store *store, const struct store_key *key,
                               const struct item *item, size_t offset, struct bytes bytes,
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

// Visits in one go those live items of a slot's database whose keys it `wants`. It is several times
// quicker than a scan if they are few. `visit` must keep them.
void store_slot_select(struct store *store, unsigned slot, unsigned db, int64_t now_ms,
                       bool (*wants)(void *context, struct bytes key), store_visitor *visit,
                       void *context);

// Sets `unseen` on some items of a slot, so that a later scan can tell those not written since, and
// adds their number to *count. The cursor is like store_slot_scan's.
uint64_t store_slot_mark_unseen(struct store *store, unsigned slot, uint64_t cursor, size_t *count);

// Removes a slot's items in the databases of `db_mask`, quickly at any size, without `forgot`.
void store_slot_clear(struct store *store, unsigned slot, unsigned db_mask);

// Says whether a slot's items are spare copies of keys that another node owns. When memory is full
// those are shed before any key is evicted, but for a small share of hot and newly written ones.
void store_slot_set_spare(struct store *store, unsigned slot, bool spare);

// What a slot's items take, without the index. Any thread may call with no lock.
uint64_t store_slot_bytes(const struct store *store, unsigned slot);

// Counts items, with those expired and not yet reclaimed. Any thread may call with no lock.
size_t store_slot_count(const struct store *store, unsigned slot, unsigned db_mask);
// The same for one database, over the slots whose byte in `marks` has `bit`. Sets *slot_count to
// the number of those slots.
uint64_t store_count_where(const struct store *store, unsigned db, const _Atomic uint8_t *marks,
                           unsigned bit, unsigned *slot_count);
size_t store_slot_expiring_count(const struct store *store, unsigned slot); // in all databases

// Does a small piece of background work, such as reclaiming expired items. One worker calls it,
// with no lock held. Returns the time at which to call again, which is `now_ms` if more is waiting.
int64_t store_maintain(struct store *store, int64_t now_ms);

// How much more fits with nothing displaced: 0 if that is very little, and -1 while what was
// cleared is still being freed. Call with no lock held.
int64_t store_free_room(struct store *store);

// How much more pinned items may take; negative once they have passed their limit. store_put does
// not enforce it, so that a copy can take the writes that are on their way: it has room for
// store_pinned_grace more. Both need no lock.
int64_t store_pinned_room(const struct store *store);
int64_t store_pinned_grace(const struct store *store);

struct store_stats {
    uint64_t items;
    uint64_t expiring_items;
    uint64_t used_bytes; // live items plus index
    uint64_t index_bytes;
    uint64_t limit_bytes;
    uint64_t pinned_bytes, pinned_limit_bytes; // with the index; 0 if nothing is ever pinned
    uint64_t evictions;
    uint64_t eviction_age_s; // how long the latest evicted keys had gone unused, at least
    uint64_t shed_copies;
    uint64_t expiries;
};

// Any thread may call with no lock.
void store_read_stats(const struct store *store, struct store_stats *stats);
