// What a full store keeps, on an owner and on a copy that sees no reads.
#include "common/rng.h"
#include "common/util.h"
#include "tests/unit/store/fixture.h"
#include "tests/unit/unit.h"

static void read_through(const struct fixture *fixture, uint64_t first, uint64_t end, size_t size) {
    for (uint64_t number = first; number < end; number++) {
        if (!fixture_get(fixture, number)) {
            fixture_put(fixture, number, size, 0);
        }
    }
}

static void a_scan_does_not_flush_hot_keys(void) {
    const size_t sizes[] = {100, 8000, 50000};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        struct fixture fixture = fixture_of_size(16 * FIXTURE_MIB, 256);
        size_t capacity = 16 * FIXTURE_MIB / (sizes[i] + 40);
        size_t hot = capacity / 2;
        for (int round = 0; round < 3; round++) {
            read_through(&fixture, 0, hot, sizes[i]);
        }
        read_through(&fixture, hot, 5 * capacity, sizes[i]);
        CU_ASSERT(fixture_count(&fixture, 0, hot) >= hot / 100 * 99);
        store_free(fixture.store);
    }
}

static void new_hot_keys_of_another_size_take_over(void) {
    const size_t sizes[] = {100, 9000, 700, 100};
    struct fixture fixture = fixture_of_size(16 * FIXTURE_MIB, 256);
    struct rng rng = {unit_seed()};
    uint64_t first = 0;
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        size_t count = 12 * FIXTURE_MIB / (sizes[i] + 40);
        for (size_t turn = 0; turn < 8 * count; turn++) {
            uint64_t number = first + rng_below(&rng, count);
            read_through(&fixture, number, number + 1, sizes[i]);
        }
        CU_ASSERT(fixture_count(&fixture, first, first + count) >= count / 100 * 95);
        first += count;
    }
    store_free(fixture.store);
}

static void a_key_that_was_just_written_is_there(void) {
    struct fixture fixture = fixture_of_size(4 * FIXTURE_MIB, 16);
    for (uint64_t number = 1; number < 200000; number++) {
        fixture_put(&fixture, 0, 100, 0);
        fixture_put(&fixture, number, 100, 0);
        CU_ASSERT_FATAL(fixture_count(&fixture, 0, 1) == 1);
    }
    store_free(fixture.store);
}

struct pair {
    struct fixture owner, copy;
    size_t messages;
};

static void read_with_copy(struct pair *pair, uint64_t number) {
    enum store_found found = fixture_get(&pair->owner, number);
    if (found == STORE_MISS) {
        fixture_put(&pair->owner, number, 100, 0);
        fixture_put(&pair->copy, number, 100, 0);
    } else if (found != STORE_HIT) {
        struct fixture_key room;
        store_warm(pair->copy.store, fixture_key(&pair->copy, number, &room), found,
                   pair->copy.now_ms);
        pair->messages++;
    }
}

// Each turn reads a hot key and a new one. Both nodes also take writes for other slots.
static void check_copy(size_t hot, int owner_other_writes, int copy_other_writes) {
    const size_t capacity = 4 * FIXTURE_MIB / 140;
    const size_t turns = 8 * capacity;
    struct pair pair = {.owner = fixture_of_size(4 * FIXTURE_MIB, 64)};
    pair.copy = fixture_open((struct store_config){
        .memory_bytes = 4 * FIXTURE_MIB, .threads = 1, .slot_count = 64, .seed = 2});
    struct rng rng = {unit_seed()};
    uint64_t fresh = hot;
    for (size_t turn = 0; turn < turns; turn++) {
        for (int i = 0; i < 8; i++) {
            read_with_copy(&pair, rng_below(&rng, hot));
        }
        read_with_copy(&pair, fresh++);
        fixture_fill(&pair.owner, fresh, fresh + owner_other_writes, 100);
        fixture_fill(&pair.copy, fresh, fresh + copy_other_writes, 100);
        fresh += MAX_OF(owner_other_writes, copy_other_writes);
    }
    size_t on_owner = fixture_count(&pair.owner, 0, hot);
    size_t on_copy = fixture_count(&pair.copy, 0, hot);
    printf("%zu hot keys: owner %zu, copy %zu, %zu messages\n", hot, on_owner, on_copy,
           pair.messages);
    CU_ASSERT(on_owner >= hot / 100 * 95 && on_copy >= on_owner / 100 * 97);
    size_t fills = turns * (1 + owner_other_writes) / capacity;
    CU_ASSERT(pair.messages <= 3 * fills * hot);
    store_free(pair.owner.store);
    store_free(pair.copy.store);
}

static void a_copy_keeps_the_hot_keys(void) {
    check_copy(1000, 0, 0);
    check_copy(12000, 0, 0);
    check_copy(5000, 0, 2);
    check_copy(5000, 2, 0);
}

static void without_writes_the_copies_hear_of_a_key_once(void) {
    struct fixture fixture = fixture_of_size(FIXTURE_MIB, 16);
    fixture_fill(&fixture, 0, 1, 100);
    CU_ASSERT(fixture_get(&fixture, 0) == STORE_HIT);
    CU_ASSERT(fixture_get(&fixture, 0) == STORE_HIT);
    CU_ASSERT(fixture_get(&fixture, 0) == STORE_HIT_HOT);
    for (int i = 0; i < 100; i++) {
        fixture_fill(&fixture, 0, 1, 100);
        CU_ASSERT(fixture_get(&fixture, 0) == STORE_HIT);
    }
    store_free(fixture.store);
}

// Keys that were read long ago must not push new sessions out, as in openstreetmap/operations 1107.
static void new_keys_outlive_those_that_have_long_gone_unread(void) {
    for (int reads = 1; reads <= 5; reads += 2) {
        struct fixture fixture = fixture_of_size(64 * FIXTURE_MIB, 16384);
        for (uint64_t number = 0; number < 100000; number++) {
            for (int i = 0; i <= reads; i++) {
                read_through(&fixture, number, number + 1, 1000);
            }
        }
        fixture_fill(&fixture, 100000, 200000 + 500 + 8000, 1000);
        CU_ASSERT(fixture_count(&fixture, 200000, 200500) == 500);
        store_free(fixture.store);
    }
}

static void the_age_of_evicted_keys_is_told(void) {
    struct fixture fixture = fixture_of_size(16 * FIXTURE_MIB, 64);
    for (uint64_t second = 0; second < 300; second++, fixture.now_ms += 1000) {
        fixture_fill(&fixture, second * 150, (second + 1) * 150, 1000);
    }
    struct store_stats stats = fixture_stats(&fixture);
    CU_ASSERT(stats.eviction_age_s >= stats.items / 150 - 3);
    CU_ASSERT(stats.eviction_age_s <= stats.items / 150 + 3);
    store_free(fixture.store);
}

// An expiry takes a longer record, which here is for the key that is next to be evicted.
static void a_change_does_not_evict_its_own_key(void) {
    struct fixture fixture = fixture_of_size(16 * FIXTURE_MIB, 64);
    uint64_t oldest = 0;
    for (uint64_t number = 0; number < 200000; number++) {
        fixture_put(&fixture, number, 100, 0);
        while (!fixture_count(&fixture, oldest, oldest + 1)) {
            oldest++;
        }
        if (oldest > 0 && number % 16 == 0) {
            struct fixture_key room;
            const struct store_key *key = fixture_key(&fixture, oldest++, &room);
            struct item item = {.expire_ms = fixture.now_ms + 1000};
            CU_ASSERT_FATAL(store_amend(fixture.store, key, &item, fixture.now_ms) ==
                            STORE_CHANGED);
        }
    }
    CU_ASSERT(oldest > 10000);
    store_free(fixture.store);
}

UNIT_MAIN("store eviction", UNIT(a_change_does_not_evict_its_own_key),
          UNIT(a_scan_does_not_flush_hot_keys), UNIT(new_hot_keys_of_another_size_take_over),
          UNIT(a_key_that_was_just_written_is_there), UNIT(a_copy_keeps_the_hot_keys),
          UNIT(without_writes_the_copies_hear_of_a_key_once),
          UNIT(new_keys_outlive_those_that_have_long_gone_unread),
          UNIT(the_age_of_evicted_keys_is_told))
