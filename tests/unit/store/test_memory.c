// The limit is hard, items are compact, and nothing is evicted while memory suffices.
#include "common/rng.h"
#include "common/util.h"
#include "tests/unit/store/fixture.h"
#include "tests/unit/unit.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static size_t resident_bytes(void) {
    char text[128] = "";
    FILE *file = fopen("/proc/self/statm", "r");
    CU_ASSERT_FATAL(file && fgets(text, sizeof text, file) && fclose(file) == 0);
    return strtoul(strchr(text, ' '), NULL, 10) * (size_t)sysconf(_SC_PAGESIZE);
}

#if defined(__has_feature)
#if __has_feature(address_sanitizer)
#define __SANITIZE_ADDRESS__ 1
#endif
#endif

// AddressSanitizer's own memory would be counted too, so only the plain build makes this check.
static void check_growth(size_t before_bytes, size_t most_bytes) {
#if defined(__SANITIZE_ADDRESS__)
    (void)before_bytes, (void)most_bytes;
#else
    CU_ASSERT(resident_bytes() <= before_bytes + most_bytes);
#endif
}

static void an_empty_store_touches_little(void) {
    store_free(fixture_of_size(FIXTURE_MIB, 16).store);
    size_t before = resident_bytes();
    struct fixture fixture = fixture_of_size(8192 * FIXTURE_MIB, 16384);
    fixture_maintain(&fixture);
    CU_ASSERT(fixture_stats(&fixture).used_bytes == 0);
    check_growth(before, 4 * FIXTURE_MIB);
    store_free(fixture.store);
}

static void a_million_items_with_ttls_are_compact(void) {
    const size_t count = 1000000;
    struct fixture fixture = fixture_of_size(1024 * FIXTURE_MIB, 16384);
    size_t before = resident_bytes();
    for (uint64_t number = 0; number < count; number++) {
        fixture_put(&fixture, number, 100, FIXTURE_START_MS + 3600000);
    }
    CU_ASSERT(fixture_stats(&fixture).items == count);
    check_growth(before, 145 * count);
    store_free(fixture.store);
}

static void the_limit_holds_and_is_used_as_sizes_shift(void) {
    const size_t limit = 32 * FIXTURE_MIB;
    const size_t sizes[] = {0, 100, 9000, 700, 1000000, 100, 40000, 8};
    struct fixture fixture = fixture_of_size(limit, 16384);
    size_t before = resident_bytes();
    uint64_t first = 0;
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        uint64_t end = first + limit / (sizes[i] + 32) * 5 / 4;
        fixture_fill(&fixture, first, end, sizes[i]);
        first = end;
        struct store_stats stats = fixture_stats(&fixture);
        CU_ASSERT(stats.used_bytes <= limit && stats.used_bytes > limit / 100 * 85);
        check_growth(before, limit + 3 * FIXTURE_MIB);
    }
    store_free(fixture.store);
}

static void one_slot_can_use_all_memory(void) {
    struct fixture fixture = fixture_of_size(32 * FIXTURE_MIB, 16384);
    fixture.slot_count = 1;
    fixture_fill(&fixture, 0, 600000, 8);
    CU_ASSERT(fixture_count(&fixture, 0, 600000) == 600000);
    size_t index_bytes = fixture_stats(&fixture).index_bytes;
    for (uint64_t number = 1000; number < 600000; number++) {
        fixture_delete(&fixture, number);
    }
    CU_ASSERT(fixture_count(&fixture, 0, 600000) == 1000);
    CU_ASSERT(fixture_stats(&fixture).index_bytes < index_bytes / 20);
    store_free(fixture.store);
}

static void churn(size_t limit, size_t mean_bytes, size_t percent_full) {
    struct fixture fixture = fixture_of_size(limit, 64);
    struct rng rng = {unit_seed()};
    size_t count = limit / 100 * percent_full / (mean_bytes + 50);
    fixture_fill(&fixture, 0, count, mean_bytes);
    for (size_t turn = 0; turn < count * 6; turn++) {
        uint64_t number = rng_below(&rng, count);
        if (turn % 3 == 0) {
            fixture_delete(&fixture, number);
        }
        fixture_put(&fixture, number, mean_bytes / 2 + rng_below(&rng, mean_bytes), 0);
    }
    CU_ASSERT(fixture_stats(&fixture).evictions == 0);
    CU_ASSERT(fixture_count(&fixture, 0, count) == count);
    store_free(fixture.store);
}

static void overwrites_and_deletes_evict_nothing(void) {
    churn(32 * FIXTURE_MIB, 400, 85);
    churn(32 * FIXTURE_MIB, 15000, 75);
    churn(256 * FIXTURE_KIB, 100, 65);
}

// Neither of these calls store_maintain, so the writes must find the garbage themselves.

static void cleared_slots_are_reused_before_any_eviction(void) {
    struct fixture fixture = fixture_of_size(8 * FIXTURE_MIB, 4);
    fixture_fill(&fixture, 0, 80000, 100);
    store_slot_clear(fixture.store, 0, STORE_ALL_DATABASES);
    store_slot_clear(fixture.store, 2, STORE_ALL_DATABASES);
    struct store_stats before = fixture_stats(&fixture);
    fixture_fill(&fixture, 80000, 98000, 100);
    CU_ASSERT(before.evictions > 0 && fixture_stats(&fixture).evictions == before.evictions);
    CU_ASSERT(fixture_count(&fixture, 0, 98000) == before.items + 18000);
    store_free(fixture.store);
}

static void expired_items_are_reused_before_any_eviction(void) {
    struct fixture fixture = fixture_of_size(8 * FIXTURE_MIB, 64);
    fixture_fill(&fixture, 0, 20000, 100);
    for (uint64_t number = 20000; number < 400000; number++) {
        fixture.now_ms += number % 20 == 0;
        fixture_put(&fixture, number, 100, fixture.now_ms + 500);
    }
    CU_ASSERT(fixture_stats(&fixture).evictions == 0);
    CU_ASSERT(fixture_count(&fixture, 0, 20000) == 20000);
    store_free(fixture.store);
}

static void an_overwrite_of_the_same_size_stays_in_place(void) {
    struct fixture fixture = fixture_of_size(FIXTURE_MIB, 16);
    struct fixture_key room;
    const struct store_key *key = fixture_key(&fixture, 1, &room);
    struct item first;
    struct item second;
    fixture_put(&fixture, 1, 100, FIXTURE_START_MS + 5);
    CU_ASSERT_FATAL(store_peek(fixture.store, key, fixture.now_ms, &first));
    fixture_put(&fixture, 1, 100, 0);
    CU_ASSERT_FATAL(store_peek(fixture.store, key, fixture.now_ms, &second));
    CU_ASSERT(first.value.data == second.value.data && second.expire_ms == 0);
    store_free(fixture.store);
}

static void the_largest_item_that_fits_displaces_the_rest(void) {
    const size_t limit = 16 * FIXTURE_MIB;
    struct fixture fixture = fixture_of_size(limit, 16384);
    fixture_fill(&fixture, 0, 150000, 100);
    uint8_t *bytes = must_calloc(limit, 1);
    struct store_key key = {.bytes = bytes_of(bytes, STORE_MAX_KEY_BYTES)};
    key.hash = store_hash(fixture.store, key.bytes);
    struct item item = {.value = bytes_of(bytes, limit)};
    while (!store_fits(fixture.store, key.bytes.size, item.value.size)) {
        item.value.size--;
    }
    CU_ASSERT(item.value.size > limit / 10 * 9);
    CU_ASSERT(store_put(fixture.store, &key, &item, fixture.now_ms));
    struct item found;
    CU_ASSERT(store_peek(fixture.store, &key, fixture.now_ms, &found) &&
              bytes_equal(found.value, item.value));
    item.value.size++;
    CU_ASSERT(!store_put(fixture.store, &key, &item, fixture.now_ms));
    CU_ASSERT(!store_peek(fixture.store, &key, fixture.now_ms, &found));
    CU_ASSERT(!store_fits(fixture.store, STORE_MAX_KEY_BYTES + 1, 0));
    free(bytes);
    store_free(fixture.store);
}

// The other workers' stripes are left with open segments, which no write of theirs will close.
static void one_worker_can_use_what_idle_ones_hold(void) {
    const size_t memory_bytes = 47 * FIXTURE_MIB;
    struct fixture fixture = fixture_open(
        (struct store_config){.memory_bytes = memory_bytes, .threads = 3, .slot_count = 2});
    store_slot_set_spare(fixture.store, 1, true);
    uint64_t number = 0;
    for (; number < 150000; number++) {
        store_set_worker((unsigned)number % 3);
        CU_ASSERT_FATAL(fixture_put(&fixture, number, 1000, 0));
        if (number % 7 == 0) {
            fixture_get(&fixture, number);
        }
    }
    store_set_worker(0);
    CU_ASSERT(fixture_stats(&fixture).used_bytes > memory_bytes / 100 * 92);
    size_t size = memory_bytes;
    while (!store_fits(fixture.store, FIXTURE_KEY_BYTES, size)) {
        size -= FIXTURE_KIB;
    }
    struct fixture_key room;
    const struct store_key *key = fixture_key(&fixture, number, &room);
    struct item item = {.value = bytes_of(must_calloc(1, size), size)};
    store_lock(fixture.store, key->slot);
    CU_ASSERT(store_put(fixture.store, key, &item, fixture.now_ms));
    store_unlock(fixture.store, key->slot);
    free((void *)item.value.data);
    store_free(fixture.store);
}

UNIT_MAIN("store memory", UNIT(one_worker_can_use_what_idle_ones_hold),
          UNIT(an_empty_store_touches_little), UNIT(a_million_items_with_ttls_are_compact),
          UNIT(the_limit_holds_and_is_used_as_sizes_shift), UNIT(one_slot_can_use_all_memory),
          UNIT(overwrites_and_deletes_evict_nothing),
          UNIT(cleared_slots_are_reused_before_any_eviction),
          UNIT(expired_items_are_reused_before_any_eviction),
          UNIT(an_overwrite_of_the_same_size_stays_in_place),
          UNIT(the_largest_item_that_fits_displaces_the_rest))
