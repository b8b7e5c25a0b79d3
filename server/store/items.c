// Reads and writes of one key.
#include "common/util.h"
#include "server/store/cleaner.h"
#include "server/store/prefetch.h"

enum {
    MAX_HEAT = 3,
    WARM_HEAT = 2, // one message stands for all the hits of a lap
    LAPS_PER_FILL = 2,
    MAX_VALUE_BYTES = 1 << 30,
};

uint64_t store_hash(const struct store *store, struct bytes key) {
    return index_hash(&store->index, key);
}

void store_prefetch(const struct store *store, const struct store_key *const *keys, size_t count) {
    for (size_t at = 0; at < count; at += PREFETCH_KEYS) {
        prefetch_keys(&store->index, keys + at, MIN_OF(count - at, (size_t)PREFETCH_KEYS));
    }
    for (size_t i = 0; store->locks.slots && i < count; i++) {
        lock_prefetch(&store->locks.slots[keys[i]->slot]);
    }
}

READ_PATH struct record *find_live(struct store *store, const struct store_key *key, int64_t now_ms,
                                   uint32_t *ref) {
    struct record *record = index_find(&store->index, key, ref);
    if (record && record_expired(record, now_ms)) {
        store_forget(store, key, *ref, &store->expiries);
        return NULL;
    }
    return record;
}

static unsigned with_heat(unsigned marks, unsigned heat) {
    return (marks & ~(unsigned)MARK_HEAT) | MIN_OF(heat, (unsigned)MAX_HEAT);
}

enum store_found store_get(struct store *store, const struct store_key *key, int64_t now_ms,
                           struct item *item) {
    uint32_t ref;
    struct record *record = find_live(store, key, now_ms, &ref);
    if (!record) {
        return STORE_MISS;
    }
    unsigned marks = record_marks(record);
    unsigned lap = atomic_load_explicit(&store->lap, memory_order_relaxed);
    unsigned wanted = with_heat(marks & ~(unsigned)MARK_TOLD, (marks & MARK_HEAT) + 1) | lap;
    // A hot record is not written to, so every core can keep it in its cache.
    if (wanted != marks) {
        record_set_marks(record, wanted);
    }
    record_read(record, *index_version_base(&store->index, key), item);
    return (marks & MARK_TOLD) == lap ? STORE_HIT : STORE_HIT_WARMED;
}

bool store_peek(struct store *store, const struct store_key *key, int64_t now_ms,
                struct item *item) {
    uint32_t ref;
    const struct record *record = find_live(store, key, now_ms, &ref);
    if (record) {
        record_read(record, *index_version_base(&store->index, key), item);
    }
    return record != NULL;
}

bool store_warm(struct store *store, const struct store_key *key, int64_t now_ms) {
    uint32_t ref;
    struct record *record = find_live(store, key, now_ms, &ref);
    if (record) {
        unsigned marks = record_marks(record);
        record_set_marks(record, with_heat(marks, (marks & MARK_HEAT) + WARM_HEAT));
    }
    return record != NULL;
}

bool store_delete(struct store *store, const struct store_key *key, int64_t now_ms) {
    uint32_t ref;
    if (!find_live(store, key, now_ms, &ref)) {
        return false;
    }
    index_remove(&store->index, key, ref);
    return true;
}

bool store_fits(const struct store *store, size_t key_bytes, size_t value_bytes) {
    const struct space *space = &store->space;
    size_t spare_segments = CLEANER_RESERVED_SEGMENTS + CLEANER_SLACK_SEGMENTS + 1;
    return key_bytes <= STORE_MAX_KEY_BYTES && value_bytes <= MAX_VALUE_BYTES &&
           shape_bytes(SHAPE_WIDEST, key_bytes, value_bytes) <=
               space->budget_bytes - spare_segments * space->segment_bytes;
}

// A record that is yet to be given a place.
struct placement {
    unsigned shape;
    size_t bytes;
    enum queue_kind kind;
};

static struct placement plan_record(const struct store *store, const struct store_key *key,
                                    const struct item *item, enum queue_kind kind) {
    const struct space *space = &store->space;
    struct placement plan = {
        .shape = record_shape_for(key, item, *index_version_base(&store->index, key)),
        .kind = kind};
    plan.bytes = space_padded(space, shape_bytes(plan.shape, key->bytes.size, item->value.size));
    if (space_is_large(space, plan.bytes)) {
        // With every field, it never has to be copied to gain one.
        plan.shape = key->db | SHAPE_WIDEST;
        plan.bytes = shape_bytes(plan.shape, key->bytes.size, item->value.size);
    }
    return plan;
}

static void advance_lap(struct store *store, size_t bytes) {
    store->lap_bytes += bytes;
    if (store->lap_bytes >= store->space.budget_bytes / LAPS_PER_FILL) {
        store->lap_bytes = 0;
        store->lap = store->lap % MARK_TOLD + MARK_TOLD_ONE;
    }
}

// Needs the space lock and room. The rest of the record can be written under the slot's lock alone.
static struct record *start_record(struct store *store, const struct placement *plan,
                                   const struct store_key *key, size_t value_bytes, uint32_t *ref) {
    if (!space_add_record(&store->space, plan->kind, plan->bytes, ref)) {
        return NULL;
    }
    struct record *record = space_record(&store->space, *ref);
    record_start(record, plan->shape, key, value_bytes);
    record_set_marks(record, MARK_LIVE);
    advance_lap(store, plan->bytes);
    return record;
}

static void write_fields(struct store *store, const struct store_key *key, uint32_t ref,
                         const struct item *item, int64_t old_expire_ms) {
    record_write_fields(space_record(&store->space, ref), item);
    index_count_expiring(&store->index, key, (item->expire_ms != 0) - (old_expire_ms != 0));
    if (item->expire_ms) {
        space_note_expiry(space_segment(&store->space, ref), item->expire_ms);
    }
}

static bool insert(struct store *store, const struct store_key *key, const struct item *item,
                   unsigned marks, enum queue_kind kind, int64_t now_ms) {
    if (!index_root(&store->index, key->slot, key->db)) {
        *index_version_base(&store->index, key) = item->version;
    }
    struct placement plan = plan_record(store, key, item, kind);
    locks_enter_space(&store->locks, key->slot);
    if (ghost_take(&store->ghost, key->hash)) {
        plan.kind = QUEUE_MAIN;
    }
    cleaner_make_room(store, plan.kind, plan.bytes, now_ms);
    uint32_t ref;
    struct record *record = start_record(store, &plan, key, item->value.size, &ref);
    if (record && !index_add(&store->index, key, ref)) {
        index_discard_record(&store->index, ref);
        record = NULL;
    }
    locks_leave_space(&store->locks, key->slot);
    if (!record) {
        return false;
    }
    record_set_marks(record, marks);
    record_write_value(record, item->value);
    write_fields(store, key, ref, item, 0);
    return true;
}

bool store_put(struct store *store, const struct store_key *key, const struct item *item,
               int64_t now_ms) {
    uint32_t ref;
    struct record *old = find_live(store, key, now_ms, &ref);
    unsigned marks = old ? record_marks(old) & (MARK_HEAT | MARK_TOLD) : 0;
    marks = with_heat(marks, MAX_OF(marks & MARK_HEAT, item->heat)) | MARK_LIVE;
    if (old && record_value(old).size == item->value.size &&
        record_can_hold(old, item, *index_version_base(&store->index, key))) {
        record_set_marks(old, marks | MARK_REWRITTEN);
        write_fields(store, key, ref, item, record_expiry(old));
        record_write_value(old, item->value);
        return true;
    }
    enum queue_kind kind = item->heat ? QUEUE_MAIN : QUEUE_PROBATION;
    if (old) {
        kind = space_segment(&store->space, ref)->kind;
        index_remove(&store->index, key, ref);
    }
    return store_fits(store, key->bytes.size, item->value.size) &&
           insert(store, key, item, marks, kind, now_ms);
}

// Moves an item to a record with the fields of `item`, all but which it writes. Returns false if
// the item is gone. Making room may move it or evict it, so it is looked up again.
static bool widen(struct store *store, const struct store_key *key, const struct item *item,
                  uint32_t *ref, int64_t now_ms) {
    enum queue_kind kind = space_segment(&store->space, *ref)->kind;
    struct placement plan = plan_record(store, key, item, kind);
    locks_enter_space(&store->locks, key->slot);
    cleaner_make_room(store, plan.kind, plan.bytes, now_ms);
    uint32_t old_ref;
    const struct record *old = index_find(&store->index, key, &old_ref);
    struct record *record = old ? start_record(store, &plan, key, item->value.size, ref) : NULL;
    locks_leave_space(&store->locks, key->slot);
    if (record) {
        record_set_marks(record, record_marks(old));
        record_write_value(record, record_value(old));
        index_repoint(&store->index, key, old_ref, *ref);
    } else if (old) {
        store_forget(store, key, old_ref, &store->evictions);
    }
    return record != NULL;
}

bool store_amend(struct store *store, const struct store_key *key, const struct item *item,
                 int64_t now_ms) {
    uint32_t ref;
    struct record *record = find_live(store, key, now_ms, &ref);
    if (!record) {
        return false;
    }
    struct item old;
    record_read(record, *index_version_base(&store->index, key), &old);
    struct item amended = *item;
    amended.value = old.value;
    amended.type = old.type;
    if (!record_can_hold(record, &amended, *index_version_base(&store->index, key)) &&
        !widen(store, key, &amended, &ref, now_ms)) {
        return false;
    }
    record = space_record(&store->space, ref);
    record_set_marks(record, record_marks(record) & ~(unsigned)MARK_UNSEEN);
    write_fields(store, key, ref, &amended, old.expire_ms);
    return true;
}
