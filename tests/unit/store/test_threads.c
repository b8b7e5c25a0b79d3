// Workers that share a store move and evict each other's items, and all stays consistent.
#include "common/rng.h"
#include "common/util.h"
#include "tests/unit/store/fixture.h"
#include "tests/unit/unit.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

enum {
    THREADS = 3,
    KEYS = 100000,
    HOT_KEYS = 4,
    TURNS = 45000,
};

// Each key's entry is guarded by its slot's lock alone.
struct ledger {
    atomic_bool present[KEYS];
};

struct worker {
    pthread_t thread;
    struct fixture fixture;
    struct ledger *ledger;
    struct rng rng;
    unsigned index;
    size_t size_step;
    bool pins;
    size_t faults, glances;
};

static void forgot(void *context, const struct store_key *key, uint64_t version,
                   enum store_loss loss) {
    (void)version, (void)loss;
    ((struct ledger *)context)->present[fixture_number(key)] = false;
}

static enum store_visit forget_visited(void *context, const struct store_key *key,
                                       const struct item *item) {
    forgot(context, key, item->version, STORE_EVICTED);
    return STORE_KEEP;
}

static void clear_slot(struct worker *worker, unsigned slot) {
    struct store *store = worker->fixture.store;
    uint64_t cursor = 0;
    do {
        cursor = store_slot_scan(store, slot, 1, cursor, worker->fixture.now_ms, forget_visited,
                                 worker->ledger);
    } while (cursor);
    store_slot_clear(store, slot, 1);
}

// A quarter are a few keys, so that one is often read while it is written.
static const struct store_key *draw_key(struct worker *worker, struct fixture_key *room) {
    uint64_t count = rng_below(&worker->rng, 4) ? KEYS : HOT_KEYS;
    return fixture_key(&worker->fixture, rng_below(&worker->rng, count), room);
}

static bool is_whole(const struct store_key *key, const struct item *item) {
    return item->version % KEYS == fixture_number(key) &&
           bytes_equal(item->value, fixture_value(item->version, item->value.size));
}

static void act(struct worker *worker, const struct store_key *key) {
    struct store *store = worker->fixture.store;
    int64_t now_ms = worker->fixture.now_ms;
    uint64_t number = fixture_number(key);
    atomic_bool *present = &worker->ledger->present[number];
    uint64_t choice = rng_below(&worker->rng, 10000);
    size_t size = choice % 500 == 0 ? 40000 : rng_below(&worker->rng, 4) * worker->size_step;
    uint64_t version = number + KEYS * rng_below(&worker->rng, 1000);
    struct item item = {.value = fixture_value(version, size),
                        .version = version,
                        .expire_ms = choice % 3 ? 0 : now_ms + 200};
    bool has_room = !worker->pins || store_pinned_room(store) > 0;
    if (choice < 1000 || (choice < 4500 && !has_room)) {
        *present = store_put_copy(store, key, &item, now_ms);
    } else if (choice < 4000) {
        *present = store_put(store, key, &item, now_ms);
    } else if (choice < 4500) {
        struct item old;
        if (store_peek(store, key, now_ms, &old)) {
            item.version = old.version;
            store_amend(store, key, &item, now_ms);
        }
    } else if (choice < 5000) {
        store_delete(store, key, now_ms);
        *present = false;
    } else if (choice == 5000 && rng_below(&worker->rng, 8) == 0) {
        clear_slot(worker, key->slot);
    } else if (choice < 5010) {
        store_slot_set_spare(store, key->slot, choice % 4 == 0);
    } else {
        bool found = store_get(store, key, now_ms, &item) != STORE_MISS;
        worker->faults += found != *present || (found && !is_whole(key, &item));
    }
}

// A value that is torn, or another key's, differs from the fixture's for its version.
static void glance(struct worker *worker, const struct store_key *key) {
    const struct store *store = worker->fixture.store;
    struct store_glance seen;
    if (!store_glance_begin(store, key, false, &seen)) {
        return;
    }
    bool present = worker->ledger->present[fixture_number(key)];
    if (store_glance_end(store, key->slot, worker->fixture.now_ms, &seen)) {
        worker->glances += seen.is_found;
        worker->faults += seen.is_found != present || (seen.is_found && !is_whole(key, &seen.item));
    }
}

static void *work(void *context) {
    struct worker *worker = context;
    struct fixture *fixture = &worker->fixture;
    store_set_worker(worker->index);
    for (int turn = 0; turn < TURNS; turn++) {
        struct fixture_key room;
        glance(worker, draw_key(worker, &room));
        const struct store_key *key = draw_key(worker, &room);
        store_prefetch(fixture->store, &key, 1);
        store_lock(fixture->store, key->slot);
        act(worker, key);
        store_unlock(fixture->store, key->slot);
        fixture->now_ms += turn % 20 == 0;
        if (turn % 200 == 0 && worker->index == 0) {
            store_maintain(fixture->store, fixture->now_ms);
        } else if (turn % 200 == 0) {
            worker->faults += fixture_stats(fixture).items > KEYS;
        }
    }
    return NULL;
}

static void run(size_t memory_bytes, unsigned slot_count, enum store_eviction eviction) {
    struct ledger *ledger = must_calloc(1, sizeof *ledger);
    struct rng rng = {unit_seed()};
    struct fixture fixture = fixture_open((struct store_config){.memory_bytes = memory_bytes,
                                                                .threads = THREADS,
                                                                .slot_count = slot_count,
                                                                .eviction = eviction,
                                                                .forgot = forgot,
                                                                .context = ledger});
    struct worker workers[THREADS];
    for (int i = 0; i < THREADS; i++) {
        workers[i] = (struct worker){.fixture = fixture,
                                     .ledger = ledger,
                                     .rng = {rng_next(&rng)},
                                     .index = (unsigned)i,
                                     .size_step = memory_bytes / FIXTURE_MIB > 1 ? 1800 : 50,
                                     .pins = eviction};
        CU_ASSERT_FATAL(pthread_create(&workers[i].thread, NULL, work, &workers[i]) == 0);
    }
    for (int i = 0; i < THREADS; i++) {
        pthread_join(workers[i].thread, NULL);
        CU_ASSERT(workers[i].faults == 0 && workers[i].glances > 0);
    }
    size_t present = 0;
    for (size_t number = 0; number < KEYS; number++) {
        present += ledger->present[number];
    }
    struct store_stats stats = fixture_stats(&fixture);
    CU_ASSERT(stats.items == present);
    CU_ASSERT(stats.evictions > 0 && stats.expiries > 0 && stats.shed_copies > 0);
    store_free(fixture.store);
    free(ledger);
}

static void few_slots(void) {
    run(FIXTURE_MIB, 4, STORE_EVICT_ALL);
}

static void many_slots(void) {
    run(FIXTURE_MIB, 256, STORE_EVICT_ALL);
}

static void with_pinned_items(void) {
    run(FIXTURE_MIB, 16, STORE_EVICT_EXPIRING);
}

// Enough memory for two stripes, so that two threads share one and the third has its own.
static void in_stripes(void) {
    run(31 * FIXTURE_MIB, 64, STORE_EVICT_ALL);
}

UNIT_MAIN("store threads", UNIT(in_stripes), UNIT(few_slots), UNIT(many_slots),
          UNIT(with_pinned_items))
