// Reads one item with no lock, as the reader of a seqlock does.
//
// Whatever changes, moves or frees a slot's records and pages holds that slot's lock. So if nobody
// took the lock between two looks at it, all that was read in between was whole. Until then it may
// be anything, so every address is checked to be in the arena, which stays mapped, and nothing is
// used but a private copy.
#include "common/glimpse.h"
#include "server/store/items.h"

enum {
    MOST_BUCKETS = 3 // in a chain; a torn one may have no end
};

enum sight {
    SIGHT_OTHER_KEY,
    SIGHT_KEY,
    SIGHT_UNCLEAR, // the lock must decide
};

READ_PATH enum sight look_at(const struct store *store, uint32_t ref, struct bytes key, bool counts,
                             struct store_glance *glance) {
    const struct space *space = &store->space;
    size_t offset = (size_t)ref << space->ref_shift;
    if (ref >= space->first_large_ref || offset + sizeof glance->record > space->arena_bytes) {
        return SIGHT_UNCLEAR;
    }
    const uint8_t *record = space->arena + offset;
    size_t bytes = record_glimpse_bytes(record);
    uint8_t marks;
    glimpse_bytes(&marks, record + offsetof(struct record, marks), sizeof marks);
    if (bytes > sizeof glance->record || (counts && !hit_changes_nothing(store, marks))) {
        return SIGHT_UNCLEAR;
    }
    const struct record *copy = (const struct record *)glance->record;
    glimpse_bytes(glance->record, record, MAX_OF(bytes, (size_t)RECORD_HEAD_BYTES));
    if (record_bytes(copy) != bytes) {
        return SIGHT_UNCLEAR;
    }
    return record_has_key(copy, key) ? SIGHT_KEY : SIGHT_OTHER_KEY;
}

READ_PATH enum sight look_for(const struct store *store, const struct store_key *key, bool counts,
                              struct store_glance *glance) {
    const struct space *space = &store->space;
    page_link link = index_glimpse_link(&store->index, key);
    if (!link) {
        return SIGHT_OTHER_KEY;
    }
    size_t offset = link_bucket_offset(link, hash_position(key->hash));
    for (int i = 0; i < MOST_BUCKETS && offset < space->arena_bytes; i++) {
        struct bucket bucket;
        glimpse_bytes(&bucket, space->arena + offset, sizeof bucket);
        unsigned hits = bucket_match(&bucket, (uint8_t)key->hash) & ((1U << BUCKET_ENTRIES) - 1);
        for (; hits; hits &= hits - 1) {
            enum sight sight =
                look_at(store, bucket.refs[__builtin_ctz(hits)], key->bytes, counts, glance);
            if (sight != SIGHT_OTHER_KEY) {
                return sight;
            }
        }
        if (!bucket.next) {
            return SIGHT_OTHER_KEY;
        }
        offset = link_offset(link) + (1 + (size_t)bucket.next) * CACHE_LINE_BYTES;
    }
    return SIGHT_UNCLEAR;
}

bool store_glance_begin(const struct store *store, const struct store_key *key, bool counts,
                        struct store_glance *glance) {
    if (!store->locks.slots || !lock_begin_read(&store->locks.slots[key->slot], &glance->stamp)) {
        return false;
    }
    enum sight sight = look_for(store, key, counts, glance);
    glance->is_found = sight == SIGHT_KEY;
    glance->version_base = glimpse_word(index_version_base(&store->index, key));
    return sight != SIGHT_UNCLEAR;
}

bool store_glance_end(const struct store *store, unsigned slot, int64_t now_ms,
                      struct store_glance *glance) {
    if (!lock_end_read(&store->locks.slots[slot], glance->stamp)) {
        return false;
    }
    if (!glance->is_found) {
        return true;
    }
    record_read((const struct record *)glance->record, glance->version_base, &glance->item);
    return !glance->item.expire_ms || glance->item.expire_ms > now_ms;
}
