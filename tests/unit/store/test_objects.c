// Large collections count against the limit, go whole, and are freed a little at a time.
#include "common/rng.h"
#include "common/util.h"
#include "server/collection/collection.h"
#include "tests/unit/store/fixture.h"
#include "tests/unit/unit.h"

#include <pthread.h>

enum {
    ELEMENT_BYTES = 500,
    THREADS = 3,
    SHARED_KEYS = 300,
    TURNS = 5000,
};

// Every element of a key's list is the key's value.
static struct object *push(struct object *object, uint64_t number, size_t count) {
    struct collection list;
    collection_open(&list, TYPE_LIST, bytes_of(NULL, 0), object);
    for (size_t i = 0; i < count; i++) {
        collection_insert(&list, collection_count(&list), fixture_value(number, ELEMENT_BYTES));
    }
    object =
        collection_settle(&list) == COLLECTION_CREATED ? collection_take_object(&list) : object;
    collection_close(&list);
    return object;
}

// Returns 0 if the list is not that key's.
static size_t length_of(struct object *object, uint64_t number) {
    struct collection list;
    collection_open(&list, TYPE_LIST, bytes_of(NULL, 0), object);
    size_t count = collection_count(&list);
    bool is_right =
        bytes_equal(collection_at(&list, count - 1).name, fixture_value(number, ELEMENT_BYTES));
    collection_close(&list);
    return is_right ? count : 0;
}

// Adds to a key's list, or makes it. The version is the length. Returns whether the key is there.
static bool grow(const struct fixture *fixture, uint64_t number, size_t count) {
    struct fixture_key room;
    const struct store_key *key = fixture_key(fixture, number, &room);
    struct item item = {0};
    store_lock(fixture->store, key->slot);
    bool was_there = store_peek(fixture->store, key, fixture->now_ms, &item);
    item = (struct item){.type = TYPE_LIST,
                         .object = push(was_there ? item.object : NULL, number, count),
                         .version = (was_there ? item.version : 0) + count};
    bool is_there = was_there
                        ? store_amend(fixture->store, key, &item, fixture->now_ms) == STORE_CHANGED
                        : store_put(fixture->store, key, &item, fixture->now_ms);
    store_unlock(fixture->store, key->slot);
    store_free_object(fixture->store, was_there ? NULL : item.object);
    return is_there;
}

// The caller frees it. Returns false if the key is absent.
static bool take_snapshot(const struct fixture *fixture, uint64_t number, struct item *snapshot) {
    struct fixture_key room;
    const struct store_key *key = fixture_key(fixture, number, &room);
    struct item item;
    store_lock(fixture->store, key->slot);
    bool found =
        store_get(fixture->store, key, fixture->now_ms, &item) && item_copy(&item, snapshot);
    store_unlock(fixture->store, key->slot);
    return found;
}

static void growing_evicts_others_and_then_fails(void) {
    struct fixture fixture = fixture_of_size(4 * FIXTURE_MIB, 16);
    fixture_fill(&fixture, 1, 3000, 1000);
    size_t length = 0;
    while (length < 10000 && grow(&fixture, 0, 20)) {
        length += 20;
        struct store_stats stats = fixture_stats(&fixture);
        CU_ASSERT_FATAL(stats.used_bytes >= length * ELEMENT_BYTES);
        CU_ASSERT_FATAL(stats.used_bytes <= stats.limit_bytes);
    }
    CU_ASSERT(length * ELEMENT_BYTES > 2 * FIXTURE_MIB && length * ELEMENT_BYTES < 4 * FIXTURE_MIB);
    CU_ASSERT(fixture_count(&fixture, 0, 1) == 0 && fixture_count(&fixture, 1, 3000) < 1000);
    store_free(fixture.store);
}

static void strings_and_objects_take_each_others_memory(void) {
    struct fixture fixture = fixture_of_size(4 * FIXTURE_MIB, 16);
    for (uint64_t first = 0; first < 40000; first += 20000) {
        for (uint64_t number = first; number < first + 1000; number++) {
            CU_ASSERT_FATAL(grow(&fixture, number, 20));
        }
        CU_ASSERT(fixture_count(&fixture, first, first + 1000) * 20 * ELEMENT_BYTES >
                  FIXTURE_MIB / 4);
        fixture_fill(&fixture, first + 1000, first + 20000, 1000);
        CU_ASSERT(fixture_count(&fixture, first + 1000, first + 20000) * 1000 > FIXTURE_MIB / 4);
        CU_ASSERT(fixture_stats(&fixture).used_bytes <= 4 * FIXTURE_MIB);
    }
    store_free(fixture.store);
}

static void a_huge_one_is_freed_in_steps_and_its_snapshot_stays(void) {
    struct fixture fixture = fixture_of_size(64 * FIXTURE_MIB, 16);
    struct item snapshot = {0};
    CU_ASSERT_FATAL(grow(&fixture, 1, 40000) && grow(&fixture, 2, 100));
    CU_ASSERT_FATAL(take_snapshot(&fixture, 2, &snapshot) && grow(&fixture, 2, 100));
    CU_ASSERT(fixture_delete(&fixture, 1) && fixture_delete(&fixture, 2));
    CU_ASSERT(fixture_maintain(&fixture) >= 40000 * ELEMENT_BYTES / FIXTURE_MIB);
    CU_ASSERT(store_free_room(fixture.store) > (int64_t)(48 * FIXTURE_MIB));
    CU_ASSERT(length_of(snapshot.object, 2) == 100);
    store_free_item(fixture.store, &snapshot);
    store_free(fixture.store);
}

static void a_reservation_takes_room_until_it_is_given_back(void) {
    struct fixture fixture = fixture_of_size(16 * FIXTURE_MIB, 16);
    struct fixture_key room;
    const struct store_key *key = fixture_key(&fixture, 0, &room);
    struct item item = {.type = TYPE_LIST};
    int64_t empty_bytes = store_free_room(fixture.store);
    CU_ASSERT_FATAL(store_reserve(fixture.store, key, &item, 10 * FIXTURE_MIB, fixture.now_ms));
    CU_ASSERT(store_free_room(fixture.store) < (int64_t)(6 * FIXTURE_MIB));
    CU_ASSERT(!store_reserve(fixture.store, key, &item, 10 * FIXTURE_MIB, fixture.now_ms));
    store_unreserve(fixture.store, key->slot, 10 * FIXTURE_MIB);
    CU_ASSERT(store_free_room(fixture.store) == empty_bytes);
    store_free(fixture.store);
}

struct worker {
    pthread_t thread;
    struct fixture fixture;
    struct rng rng;
    bool maintains;
    size_t reads, faults;
};

// A snapshot is read with no lock, while others change or evict the original.
static void *work(void *context) {
    struct worker *worker = context;
    const struct fixture *fixture = &worker->fixture;
    for (int turn = 0; turn < TURNS; turn++) {
        uint64_t number = rng_below(&worker->rng, SHARED_KEYS);
        struct item snapshot;
        if (rng_below(&worker->rng, 2)) {
            grow(fixture, number, 4 + rng_below(&worker->rng, 40));
        } else if (take_snapshot(fixture, number, &snapshot)) {
            grow(fixture, number, 4);
            worker->reads++;
            worker->faults += length_of(snapshot.object, number) != snapshot.version;
            store_free_item(fixture->store, &snapshot);
        }
        if (worker->maintains && turn % 20 == 0) {
            store_maintain(fixture->store, fixture->now_ms);
        }
    }
    return NULL;
}

static void workers_share_objects(void) {
    struct rng rng = {unit_seed()};
    struct fixture fixture = fixture_open((struct store_config){
        .memory_bytes = 4 * FIXTURE_MIB, .threads = THREADS, .slot_count = 16});
    struct worker workers[THREADS];
    for (int i = 0; i < THREADS; i++) {
        workers[i] = (struct worker){.fixture = fixture, .rng = {rng_next(&rng)}, .maintains = !i};
        CU_ASSERT_FATAL(pthread_create(&workers[i].thread, NULL, work, &workers[i]) == 0);
    }
    for (int i = 0; i < THREADS; i++) {
        pthread_join(workers[i].thread, NULL);
        CU_ASSERT(workers[i].reads > 0 && workers[i].faults == 0);
    }
    struct store_stats stats = fixture_stats(&fixture);
    CU_ASSERT(stats.evictions > 0 && stats.used_bytes <= stats.limit_bytes);
    CU_ASSERT(stats.items == fixture_count(&fixture, 0, SHARED_KEYS));
    store_free(fixture.store);
}

UNIT_MAIN("store objects", UNIT(growing_evicts_others_and_then_fails),
          UNIT(strings_and_objects_take_each_others_memory),
          UNIT(a_huge_one_is_freed_in_steps_and_its_snapshot_stays),
          UNIT(a_reservation_takes_room_until_it_is_given_back), UNIT(workers_share_objects))
