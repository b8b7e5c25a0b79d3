// Random operations on a store and on a plain array, which must agree. The array learns of
// evictions through `forgot`, so an item that vanishes unannounced is caught too.
#include "common/rng.h"
#include "common/util.h"
#include "tests/unit/store/fixture.h"
#include "tests/unit/unit.h"

#include <stdlib.h>

enum {
    DBS = 3
};

struct known {
    bool present;
    bool visited;
    struct item item;
};

struct model {
    struct fixture fixture;
    struct rng rng;
    size_t key_count;
    size_t max_value_bytes;
    struct known *known; // by key number, then database
    enum store_eviction eviction;
    uint64_t spare_slots; // a bit for each slot, modulo 64
    bool may_evict;       // the call under way
    uint64_t put_version; // of the item that it puts, or 0
    uint64_t version;
    uint64_t digest; // of all that was forgotten, in order
};

static struct known *known_of(const struct model *model, const struct store_key *key) {
    return &model->known[fixture_number(key) * DBS + key->db];
}

static bool is_live(const struct model *model, const struct known *known) {
    int64_t expire_ms = known->item.expire_ms;
    return known->present && (expire_ms == 0 || expire_ms > model->fixture.now_ms);
}

static void forgot(void *context, const struct store_key *key, uint64_t version,
                   enum store_loss loss) {
    struct model *model = context;
    struct known *known = known_of(model, key);
    if (version == model->put_version) {
        return; // it did not fit
    }
    CU_ASSERT_FATAL(known->present && known->item.version == version);
    bool is_spare = model->spare_slots >> key->slot % 64 & 1;
    bool is_pinned = store_pins(model->eviction, known->item.expire_ms);
    CU_ASSERT_FATAL(loss != STORE_EXPIRED || !is_live(model, known));
    CU_ASSERT_FATAL(loss != STORE_EVICTED || (!is_spare && !is_pinned && model->may_evict));
    CU_ASSERT_FATAL(loss != STORE_SHED || (is_spare && !is_pinned));
    CU_ASSERT_FATAL(loss != STORE_SHED_PINNED || (is_spare && is_pinned));
    known->present = false;
    model->digest = model->digest * 31 + version;
}

static void check_item(const struct known *known, const struct item *item) {
    const struct item *wanted = &known->item;
    CU_ASSERT_FATAL(bytes_equal(item->value, wanted->value) && item->version == wanted->version &&
                    item->expire_ms == wanted->expire_ms && item->flags == wanted->flags &&
                    item->type == wanted->type && item->state == wanted->state &&
                    item->cas == wanted->cas && item->unseen == wanted->unseen);
}

static struct item random_item(struct model *model) {
    struct rng *rng = &model->rng;
    const size_t sizes[] = {0, 20, 20, 20, 255, 256, rng_below(rng, 300)};
    size_t size = rng_below(rng, 200) ? sizes[rng_below(rng, COUNT_OF(sizes))]
                                      : rng_below(rng, model->max_value_bytes);
    int64_t now_ms = model->fixture.now_ms;
    const int64_t expiries[] = {0, 0, 0, now_ms + (int64_t)rng_below(rng, 5000), INT64_MAX, 1};
    struct item item = {.version = ++model->version +
                                   (rng_below(rng, 3) ? 0 : rng_below(rng, 5) << 30) +
                                   (UINT64_MAX << 32),
                        .value = fixture_value(model->version, size),
                        .expire_ms = expiries[rng_below(rng, COUNT_OF(expiries))]};
    if (rng_below(rng, 4) == 0) {
        item.flags = (uint32_t)rng_next(rng);
        item.type = (uint8_t)rng_below(rng, 8);
        item.state = (uint8_t)rng_below(rng, 8);
        item.heat = (uint8_t)rng_below(rng, 4);
    }
    item.cas = model->version % 5 ? 0 : model->version * 31;
    return item;
}

// The store leaves it to its caller to keep writes of pinned items within their limit.
static bool has_room(const struct model *model, size_t value_bytes) {
    return !model->eviction || store_pinned_room(model->fixture.store) > (int64_t)value_bytes;
}

static void put(struct model *model, const struct store_key *key) {
    struct store *store = model->fixture.store;
    struct item item = random_item(model);
    bool is_copy = model->spare_slots && rng_below(&model->rng, 4) == 0;
    bool is_spare = model->spare_slots >> key->slot % 64 & 1;
    if (!is_copy && !has_room(model, item.value.size)) {
        return;
    }
    model->put_version = item.version;
    model->may_evict = !is_copy || !is_spare || store_pins(model->eviction, item.expire_ms);
    bool stored = (is_copy ? store_put_copy : store_put)(store, key, &item, model->fixture.now_ms);
    model->put_version = 0;
    model->may_evict = true;
    CU_ASSERT_FATAL(stored == store_fits(store, key->bytes.size, item.value.size) ||
                    (!stored && is_copy && (is_spare || model->eviction)));
    *known_of(model, key) = (struct known){.present = stored, .item = item};
}

static void change_ranks(struct model *model) {
    model->spare_slots = rng_next(&model->rng);
    for (unsigned slot = 0; slot < model->fixture.slot_count; slot++) {
        store_slot_set_spare(model->fixture.store, slot, model->spare_slots >> slot % 64 & 1);
    }
}

static void amend(struct model *model, const struct store_key *key) {
    struct known *known = known_of(model, key);
    struct item item = random_item(model);
    if (!has_room(model, 0)) {
        return;
    }
    item.cas = item.version % 2 ? known->item.cas : 0; // it can be kept or cleared
    enum store_change change = store_amend(model->fixture.store, key, &item, model->fixture.now_ms);
    CU_ASSERT_FATAL(change == (known->present ? STORE_CHANGED : STORE_NOT_THERE));
    item.value = known->item.value;
    item.type = known->item.type;
    known->item = item;
}

// Every value is part of one pattern. So this spoils some bytes, sees them, and writes the pattern
// over them and beyond the end.
static void splice(struct model *model, const struct store_key *key) {
    struct store *store = model->fixture.store;
    int64_t now_ms = model->fixture.now_ms;
    struct known *known = known_of(model, key);
    struct item item = known->item;
    size_t offset = rng_below(&model->rng, item.value.size + 1);
    size_t size = item.value.size + rng_below(&model->rng, rng_below(&model->rng, 8) ? 60 : 2000);
    if (!is_live(model, known) || item.type || item.cas || size > model->max_value_bytes ||
        !store_fits(store, key->bytes.size, size) || !has_room(model, 2 * size)) {
        return;
    }
    item.unseen = false;
    if (offset < item.value.size) {
        uint8_t spoilt = (uint8_t)~item.value.data[offset];
        struct item now;
        CU_ASSERT_FATAL(store_splice(store, key, &item, offset, bytes_of(&spoilt, 1), now_ms) ==
                        STORE_CHANGED);
        CU_ASSERT_FATAL(store_peek(store, key, now_ms, &now) && now.value.data[offset] == spoilt);
    }
    item.value.size = size;
    item.version = ++model->version + (UINT64_MAX << 32);
    struct bytes rest = bytes_of(item.value.data + offset, size - offset);
    CU_ASSERT_FATAL(store_splice(store, key, &item, offset, rest, now_ms) == STORE_CHANGED);
    *known = (struct known){.present = true, .item = item};
}

static void act_on_key(struct model *model, const struct store_key *key) {
    struct store *store = model->fixture.store;
    int64_t now_ms = model->fixture.now_ms;
    struct known *known = known_of(model, key);
    bool live = is_live(model, known);
    struct item item;
    uint64_t choice = rng_below(&model->rng, 12);
    if (choice >= 10) {
        for (uint64_t left = 1 + rng_below(&model->rng, 3); left; left--) {
            splice(model, key);
        }
    } else if (choice < 5) {
        put(model, key);
    } else if (choice < 8) {
        CU_ASSERT_FATAL((store_get(store, key, now_ms, &item) != STORE_MISS) == live);
        if (live) {
            check_item(known, &item);
        }
    } else if (choice < 9) {
        amend(model, key);
    } else {
        CU_ASSERT_FATAL(store_delete(store, key, now_ms) == live);
        known->present = false;
    }
}

static enum store_visit visit(void *context, const struct store_key *key, const struct item *item) {
    struct model *model = context;
    struct known *known = known_of(model, key);
    CU_ASSERT_FATAL(is_live(model, known) && !known->visited);
    check_item(known, item);
    known->visited = true;
    known->present = rng_below(&model->rng, 8) != 0;
    return known->present ? STORE_KEEP : STORE_REMOVE;
}

// Scans a slot, then marks it unseen or clears it.
static void act_on_slot(struct model *model) {
    const struct fixture *fixture = &model->fixture;
    unsigned slot = (unsigned)rng_below(&model->rng, fixture->slot_count);
    unsigned cleared_dbs = (unsigned)rng_below(&model->rng, 1 << DBS);
    store_lock(fixture->store, slot);
    uint64_t cursor = 0;
    do {
        cursor = store_slot_scan(fixture->store, slot, STORE_ALL_DATABASES, cursor, fixture->now_ms,
                                 visit, model);
    } while (cursor);
    uint64_t position = 0;
    do {
        position = store_slot_mark_unseen(fixture->store, slot, position, &(size_t){0});
    } while (position);
    store_slot_clear(fixture->store, slot, cleared_dbs);
    store_unlock(fixture->store, slot);
    size_t count = 0;
    for (size_t i = 0; i < model->key_count * DBS; i++) {
        struct fixture_key room;
        struct known *known = &model->known[i];
        if (known->present && fixture_key(fixture, i / DBS, &room)->slot == slot) {
            CU_ASSERT_FATAL(known->visited);
            known->item.unseen = true;
            known->present = !(cleared_dbs >> i % DBS & 1);
            count += known->present;
        }
        known->visited = false;
    }
    CU_ASSERT_FATAL(store_slot_count(fixture->store, slot, STORE_ALL_DATABASES) == count);
}

static void check_stats(const struct model *model) {
    uint64_t items = 0;
    uint64_t expiring = 0;
    for (size_t i = 0; i < model->key_count * DBS; i++) {
        items += model->known[i].present;
        expiring += model->known[i].present && model->known[i].item.expire_ms;
    }
    struct store_stats stats = fixture_stats(&model->fixture);
    CU_ASSERT(stats.items == items && stats.expiring_items == expiring);
    CU_ASSERT(stats.used_bytes <= stats.limit_bytes);
    for (unsigned slot = 0; slot < model->fixture.slot_count; slot++) {
        store_lock(model->fixture.store, slot);
        store_slot_clear(model->fixture.store, slot, STORE_ALL_DATABASES);
        store_unlock(model->fixture.store, slot);
    }
    fixture_maintain(&model->fixture);
    CU_ASSERT(fixture_stats(&model->fixture).used_bytes == 0);
    CU_ASSERT(fixture_stats(&model->fixture).pinned_bytes == 0);
}

static uint64_t run_as(size_t memory_bytes, unsigned slot_count, size_t key_count,
                       enum store_eviction eviction, bool has_spares) {
    struct model model = {.rng = {unit_seed()},
                          .eviction = eviction,
                          .may_evict = true,
                          .key_count = key_count,
                          .max_value_bytes = MIN_OF(memory_bytes, 200 * FIXTURE_KIB),
                          .known = must_calloc(key_count * DBS, sizeof(struct known))};
    model.fixture = fixture_open((struct store_config){.memory_bytes = memory_bytes,
                                                       .threads = 2,
                                                       .slot_count = slot_count,
                                                       .seed = model.rng.state,
                                                       .eviction = eviction,
                                                       .forgot = forgot,
                                                       .context = &model});
    for (int turn = 1; turn <= 150000; turn++) {
        struct fixture_key room;
        fixture_key(&model.fixture, rng_below(&model.rng, key_count), &room);
        room.key.db = (uint8_t)rng_below(&model.rng, DBS);
        store_lock(model.fixture.store, room.key.slot);
        act_on_key(&model, &room.key);
        store_unlock(model.fixture.store, room.key.slot);
        model.fixture.now_ms += turn % 10 == 0;
        if (turn % 500 == 0) {
            store_maintain(model.fixture.store, model.fixture.now_ms);
        }
        if (has_spares && turn % 7000 == 1) {
            change_ranks(&model);
        }
        if (turn % 15000 == 0) {
            act_on_slot(&model);
        }
    }
    check_stats(&model);
    store_free(model.fixture.store);
    free(model.known);
    return model.digest;
}

static uint64_t run(size_t memory_bytes, unsigned slot_count, size_t key_count) {
    return run_as(memory_bytes, slot_count, key_count, STORE_EVICT_ALL, false);
}

static void agrees_with_spare_copies_under_each_eviction(void) {
    for (enum store_eviction eviction = 0; eviction < STORE_EVICTIONS; eviction++) {
        run_as(128 * FIXTURE_KIB, 16, 500, eviction, true);
        run_as(4 * FIXTURE_MIB, 64, 10000, eviction, true);
    }
}

static void agrees_when_tiny(void) {
    run(64 * FIXTURE_KIB, 16, 500);
    run(256 * FIXTURE_KIB, 256, 2000);
}

static void agrees_when_evicting(void) {
    run(4 * FIXTURE_MIB, 16, 10000);
    run(FIXTURE_MIB, 16384, 10000);
}

static void agrees_in_one_slot(void) {
    run(2 * FIXTURE_MIB, 1, 5000);
    run(64 * FIXTURE_MIB, 1, 10000);
}

static void agrees_when_references_are_scaled(void) {
    run(FIXTURE_MIB * 40 * 1024, 16, 5000);
}

static void a_seed_repeats_exactly(void) {
    uint64_t digest = run(FIXTURE_MIB, 64, 5000);
    CU_ASSERT(digest != 0 && run(FIXTURE_MIB, 64, 5000) == digest);
}

// Hashes would hide a fault in the comparison of keys, so each variant keeps the original's.
static void keys_that_differ_in_one_byte_are_apart(void) {
    struct fixture fixture = fixture_of_size(FIXTURE_MIB, 1);
    uint8_t bytes[40] = {0};
    struct item item = {0};
    for (size_t size = 0; size <= sizeof bytes; size++) {
        struct store_key key = {.bytes = bytes_of(bytes, size)};
        key.hash = store_hash(fixture.store, key.bytes);
        CU_ASSERT(store_put(fixture.store, &key, &item, fixture.now_ms));
        for (size_t at = 0; at < size; at++) {
            bytes[at] = 1;
            CU_ASSERT(!store_delete(fixture.store, &key, fixture.now_ms));
            bytes[at] = 0;
        }
        CU_ASSERT(store_delete(fixture.store, &key, fixture.now_ms));
    }
    store_free(fixture.store);
}

UNIT_MAIN("store model", UNIT(keys_that_differ_in_one_byte_are_apart), UNIT(agrees_when_tiny),
          UNIT(agrees_when_evicting), UNIT(agrees_in_one_slot),
          UNIT(agrees_with_spare_copies_under_each_eviction),
          UNIT(agrees_when_references_are_scaled), UNIT(a_seed_repeats_exactly))
