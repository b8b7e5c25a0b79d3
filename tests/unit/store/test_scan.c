// A scan misses nothing, however the table grows and shrinks between its steps.
#include "common/rng.h"
#include "tests/unit/store/fixture.h"
#include "tests/unit/unit.h"

enum {
    LASTING = 3000
};

static enum store_visit count_visit(void *context, const struct store_key *key,
                                    const struct item *item) {
    (void)item;
    unsigned *visits = context;
    if (fixture_number(key) < LASTING) {
        visits[fixture_number(key)]++;
    }
    return STORE_KEEP;
}

static void scan_while_changing(uint64_t lasting, uint64_t most_passing, struct rng *rng) {
    struct fixture fixture = fixture_of_size(16 * FIXTURE_MIB, 1);
    fixture_fill(&fixture, 0, lasting, 10);
    unsigned visits[LASTING] = {0};
    uint64_t end = LASTING;
    uint64_t cursor = 0;
    for (unsigned step = 0; step == 0 || cursor; step++) {
        cursor = store_slot_scan(fixture.store, 0, 1, cursor, fixture.now_ms, count_visit, visits);
        if (step % (1 + lasting / 50) == 0) {
            uint64_t wanted = LASTING + (rng_below(rng, 2) ? rng_below(rng, most_passing) : 0);
            fixture_fill(&fixture, end, wanted, 10);
            while (end > wanted) {
                fixture_delete(&fixture, --end);
            }
            end = wanted;
        }
    }
    for (uint64_t number = 0; number < lasting; number++) {
        CU_ASSERT_FATAL(visits[number] == 1);
    }
    store_free(fixture.store);
}

static void lasting_keys_are_visited_once(void) {
    struct rng rng = {unit_seed()};
    for (int i = 0; i < 20; i++) {
        scan_while_changing(40, 3000, &rng);
    }
    scan_while_changing(LASTING, 20000, &rng);
}

static void a_foreign_cursor_is_harmless(void) {
    struct fixture fixture = fixture_of_size(FIXTURE_MIB, 1);
    fixture_fill(&fixture, 0, 100, 10);
    unsigned visits[LASTING] = {0};
    CU_ASSERT(store_slot_scan(fixture.store, 0, STORE_ALL_DATABASES, UINT64_MAX, fixture.now_ms,
                              count_visit, visits) == 0);
    CU_ASSERT(store_slot_scan(fixture.store, 0, STORE_ALL_DATABASES, UINT32_MAX, fixture.now_ms,
                              count_visit, visits) == 0);
    store_free(fixture.store);
}

static void clearing_leaves_the_work_for_later(void) {
    struct fixture fixture = fixture_of_size(16 * FIXTURE_MIB, 1);
    fixture_fill(&fixture, 0, 100000, 10);
    store_slot_clear(fixture.store, 0, 1);
    CU_ASSERT(fixture_stats(&fixture).items == 0 && fixture_count(&fixture, 0, 100000) == 0);
    CU_ASSERT(fixture_maintain(&fixture) > 10);
    CU_ASSERT(fixture_stats(&fixture).used_bytes == 0);
    store_free(fixture.store);
}

UNIT_MAIN("store scan", UNIT(lasting_keys_are_visited_once), UNIT(a_foreign_cursor_is_harmless),
          UNIT(clearing_leaves_the_work_for_later))
