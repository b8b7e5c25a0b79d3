// Reads and deletes of one key.
#include "server/store/items.h"
#include "common/util.h"
#include "server/store/policy.h"

uint64_t store_hash(const struct store *store, struct bytes key) {
    return index_hash(&store->index, key);
}

// Raises the heat for a hit, and says what the copies should hear. They hear of a warm key's first
// hit in each lap, and of one that brings full heat. Full heat lasts only while every lap has a
// hit, so it marks the few keys that are read often now, among the many that were once.
static enum store_found count_hit(struct record *record, unsigned marks, unsigned lap) {
    unsigned heat = MIN_OF((marks & MARK_HEAT) + 1, (unsigned)STORE_MAX_HEAT);
    unsigned told = marks & MARK_TOLD;
    bool stays_hot = (marks & MARK_HEAT) == STORE_MAX_HEAT && lap_after(told) == lap;
    if (told != lap && !stays_hot) {
        heat = MIN_OF(heat, (unsigned)STORE_MAX_HEAT - 1);
    }
    record_set_marks(record, with_heat(marks & ~(unsigned)MARK_TOLD, heat) | lap);
    if (heat == STORE_MAX_HEAT) {
        return STORE_HIT_HOT;
    }
    return told == lap || heat == 1 ? STORE_HIT : STORE_HIT_WARM;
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
    enum store_found found =
        hit_changes_nothing(store, marks) ? STORE_HIT : count_hit(record, marks, lap);
    record_read(record, *index_version_base(&store->index, key), item);
    return found;
}

bool store_peek(struct store *store, const struct store_key *key, int64_t now_ms,
                struct item *item) {
    uint32_t ref;
    return read_live(store, key, now_ms, &ref, item) != NULL;
}

bool store_warm(struct store *store, const struct store_key *key, enum store_found hit,
                int64_t now_ms) {
    uint32_t ref;
    struct record *record = find_live(store, key, now_ms, &ref);
    if (record) {
        unsigned marks = record_marks(record);
        unsigned gain = hit == STORE_HIT_HOT ? HOT_HEAT : 1;
        record_set_marks(record, with_heat(marks, (marks & MARK_HEAT) + gain));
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
