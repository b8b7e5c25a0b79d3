// Expired items go without being read, a few at a time.
#include "tests/unit/store/fixture.h"
#include "tests/unit/unit.h"

static void an_item_is_gone_at_its_expiry_exactly(void) {
    struct fixture fixture = fixture_of_size(FIXTURE_MIB, 16);
    const int64_t starts_ms[] = {0, INT64_C(1767225599999), FIXTURE_START_MS, INT64_MAX - 1};
    for (uint64_t i = 0; i < 4; i++) {
        fixture.now_ms = starts_ms[i];
        fixture_put(&fixture, i, 10, fixture.now_ms + 1);
        CU_ASSERT(fixture_get(&fixture, i) != STORE_MISS);
        fixture.now_ms++;
        CU_ASSERT(fixture_get(&fixture, i) == STORE_MISS);
    }
    CU_ASSERT(fixture_stats(&fixture).expiries == 4);
    store_free(fixture.store);
}

static void many_expire_unread_in_small_slices(void) {
    struct fixture fixture = fixture_of_size(64 * FIXTURE_MIB, 1024);
    for (uint64_t number = 0; number < 200000; number++) {
        size_t size = number % 5000 == 0 ? 100000 : 50;
        fixture_put(&fixture, number, size, FIXTURE_START_MS + (number % 4 ? 9000 : 1000));
    }
    fixture_maintain(&fixture);
    CU_ASSERT(fixture_maintain(&fixture) == 1);
    fixture.now_ms += 1000;
    fixture_maintain(&fixture);
    CU_ASSERT(fixture_stats(&fixture).items == 150000);

    fixture.now_ms += 8000;
    uint64_t items = 150000;
    for (bool more = true; more;) {
        more = store_maintain(fixture.store, fixture.now_ms) == fixture.now_ms;
        uint64_t left = fixture_stats(&fixture).items;
        CU_ASSERT_FATAL(items - left <= 2000);
        items = left;
    }
    struct store_stats stats = fixture_stats(&fixture);
    CU_ASSERT(stats.expiries == 200000 && stats.used_bytes == 0 && stats.expiring_items == 0);
    store_free(fixture.store);
}

static void an_amended_expiry_is_noticed(void) {
    struct fixture fixture = fixture_of_size(FIXTURE_MIB, 16);
    fixture_put(&fixture, 0, 10, 0);
    fixture_put(&fixture, 1, 10, FIXTURE_START_MS + 1000000);
    fixture_put(&fixture, 2, 10, FIXTURE_START_MS + 10);
    for (uint64_t number = 0; number < 3; number++) {
        struct fixture_key room;
        struct item item = {.expire_ms = number == 2 ? 0 : FIXTURE_START_MS + 50};
        CU_ASSERT(store_amend(fixture.store, fixture_key(&fixture, number, &room), &item,
                              fixture.now_ms) == STORE_CHANGED);
    }
    fixture.now_ms += 50;
    fixture_maintain(&fixture);
    CU_ASSERT(fixture_stats(&fixture).items == 1 && fixture_get(&fixture, 2) != STORE_MISS);
    store_free(fixture.store);
}

UNIT_MAIN("store expiry", UNIT(an_item_is_gone_at_its_expiry_exactly),
          UNIT(many_expire_unread_in_small_slices), UNIT(an_amended_expiry_is_noticed))
