// Spare copies beside keys: what a write, a repair and a handover may each displace.
#include "common/util.h"
#include "tests/unit/store/fixture.h"
#include "tests/unit/unit.h"

enum {
    SLOTS = 64,
    MEMORY_MIB = 16,
};

// Some are small, and some large enough for a mapping of their own.
static const size_t SIZES[] = {100, 1000, 20000};

// Keys go by their slot's number modulo 4.
static unsigned quarter_of(const struct fixture *fixture, uint64_t number) {
    struct fixture_key room;
    return fixture_key(fixture, number, &room)->slot % 4;
}

// `quarters` is a mask.
static void set_spare(const struct fixture *fixture, unsigned quarters) {
    for (unsigned slot = 0; slot < SLOTS; slot++) {
        store_slot_set_spare(fixture->store, slot, quarters >> slot % 4 & 1);
    }
}

// How many items of this size take a share of the memory.
static uint64_t items_in(unsigned percent, size_t size) {
    return MEMORY_MIB * FIXTURE_MIB / 100 * percent / (size > 16000 ? 20480 : size + 42);
}

static void write_in(const struct fixture *fixture, unsigned quarters, uint64_t first, uint64_t end,
                     size_t size) {
    for (uint64_t number = first; number < end; number++) {
        if (quarters >> quarter_of(fixture, number) & 1) {
            CU_ASSERT_FATAL(fixture_put(fixture, number, size, 0));
        }
    }
}

static void copy_in(const struct fixture *fixture, unsigned quarters, uint64_t first, uint64_t end,
                    size_t size, uint8_t heat) {
    for (uint64_t number = first; number < end; number++) {
        struct fixture_key room;
        struct item item = {.value = fixture_value(number, size), .version = number, .heat = heat};
        if (quarters >> quarter_of(fixture, number) & 1) {
            const struct store_key *key = fixture_key(fixture, number, &room);
            store_lock(fixture->store, key->slot);
            store_put_copy(fixture->store, key, &item, fixture->now_ms);
            store_unlock(fixture->store, key->slot);
        }
    }
}

static unsigned percent_present(const struct fixture *fixture, unsigned quarters, uint64_t first,
                                uint64_t end) {
    size_t all = 0;
    size_t present = 0;
    for (uint64_t number = first; number < end; number++) {
        if (quarters >> quarter_of(fixture, number) & 1) {
            all++;
            present += fixture_count(fixture, number, number + 1);
        }
    }
    return (unsigned)(100 * present / MAX_OF(all, 1));
}

static void for_each_size(void (*check)(struct fixture *fixture, size_t size)) {
    for (size_t i = 0; i < COUNT_OF(SIZES); i++) {
        struct fixture fixture = fixture_of_size(MEMORY_MIB * FIXTURE_MIB, SLOTS);
        check(&fixture, SIZES[i]);
        store_free(fixture.store);
    }
}

static void check_writes(struct fixture *fixture, size_t size) {
    set_spare(fixture, 0x3);
    write_in(fixture, 0xf, 0, items_in(85, size), size);
    CU_ASSERT(fixture_stats(fixture).shed_copies == 0);
    uint64_t end = items_in(150, size);
    write_in(fixture, 0xf, items_in(85, size), end, size);
    CU_ASSERT(fixture_stats(fixture).evictions == 0);
    write_in(fixture, 0xf, end, 4 * end, size);
    CU_ASSERT(percent_present(fixture, 0xc, 4 * end - items_in(150, size), 4 * end) == 100);
    CU_ASSERT(percent_present(fixture, 0x3, 4 * end - items_in(15, size), 4 * end) == 100);
    CU_ASSERT(percent_present(fixture, 0x3, 0, 4 * end - items_in(30, size)) == 0);
}

static void cold_spares_go_before_any_key_and_the_newest_stay(void) {
    for_each_size(check_writes);
}

static void check_hot(struct fixture *fixture, size_t size) {
    set_spare(fixture, 0x3);
    uint64_t hot = items_in(8, size);
    write_in(fixture, 0xf, 0, hot, size);
    for (uint64_t end = hot; end < items_in(800, size); end += items_in(40, size)) {
        for (uint64_t number = 0; number < hot; number++) {
            struct fixture_key room;
            store_warm(fixture->store, fixture_key(fixture, number, &room), STORE_HIT_HOT,
                       fixture->now_ms);
        }
        write_in(fixture, 0xf, end, end + items_in(40, size), size);
    }
    CU_ASSERT(percent_present(fixture, 0x3, 0, hot) == 100);
    write_in(fixture, 0xf, items_in(1000, size), items_in(1700, size), size);
    // The queue's open segment is judged only once it is full.
    CU_ASSERT(percent_present(fixture, 0x3, 0, hot) <= 20);
}

static void hot_spares_stay_until_they_cool(void) {
    for_each_size(check_hot);
}

// As after the loss of a zone: every copy is promoted, and then repair brings as many again.
static void check_repair(struct fixture *fixture, size_t size) {
    set_spare(fixture, 0xe);
    write_in(fixture, 0x3, 0, items_in(150, size), size);
    set_spare(fixture, 0xc);
    for (unsigned heat = 0; heat <= STORE_MAX_HEAT; heat++) {
        uint64_t first = items_in(200 * (heat + 1U), size);
        copy_in(fixture, 0xc, first, first + items_in(150, size), size, (uint8_t)heat);
    }
    CU_ASSERT(percent_present(fixture, 0x3, 0, items_in(150, size)) == 100);
    CU_ASSERT(percent_present(fixture, 0xc, items_in(800, size), items_in(950, size)) >= 10);
}

static void repair_costs_no_key_and_prefers_hot_ones(void) {
    for_each_size(check_repair);
}

// As while a node is down: the keys leave less than the spare copies' share, and clients update
// them.
static void check_updates(struct fixture *fixture, size_t size) {
    uint64_t end = items_in(175, size);
    write_in(fixture, 0x3, 0, end, size);
    set_spare(fixture, 0xc);
    write_in(fixture, 0xf, 0, end, size);
    CU_ASSERT(percent_present(fixture, 0x3, 0, end) == 100);
    CU_ASSERT(percent_present(fixture, 0xc, end - items_in(2, size), end) == 100);
}

static void the_copies_of_updates_cost_no_key(void) {
    for_each_size(check_updates);
}

// As in a rolling restart: keys become spare copies where they lie, and others come to stay.
static void check_handover(struct fixture *fixture, size_t size) {
    uint64_t end = items_in(170, size);
    write_in(fixture, 0x3, 0, end, size);
    for (uint64_t number = 0; number < 3 * end; number++) {
        fixture_get(fixture, number % end);
    }
    set_spare(fixture, 0x1);
    copy_in(fixture, 0x4, 0, end, size, 0);
    CU_ASSERT(percent_present(fixture, 0x6, 0, end) == 100);
}

static void keys_that_are_handed_over_displace_even_hot_spares(void) {
    for_each_size(check_handover);
}

static void check_overflow(struct fixture *fixture, size_t size) {
    uint64_t hot = items_in(30, size);
    copy_in(fixture, 0xf, 0, hot, size, 2);
    copy_in(fixture, 0xf, hot, items_in(150, size), size, 0);
    CU_ASSERT(percent_present(fixture, 0xf, 0, hot) == 100);
}

static void when_keys_do_not_fit_the_coldest_go(void) {
    for_each_size(check_overflow);
}

static void pinned_spares_give_way_only_to_pinned_keys_that_are_handed_over(void) {
    struct fixture fixture =
        fixture_open((struct store_config){.memory_bytes = MEMORY_MIB * FIXTURE_MIB,
                                           .threads = 2,
                                           .slot_count = SLOTS,
                                           .eviction = STORE_EVICT_NONE});
    uint64_t end = items_in(130, 1000);
    set_spare(&fixture, 0x9);
    write_in(&fixture, 0x3, 0, end, 1000);
    copy_in(&fixture, 0x8, 0, end, 1000, STORE_MAX_HEAT);
    CU_ASSERT(percent_present(&fixture, 0x3, 0, end) == 100);
    CU_ASSERT(percent_present(&fixture, 0x8, 0, end) < 50);
    CU_ASSERT(store_pinned_room(fixture.store) >= -1000 && store_pinned_room(fixture.store) < 2000);
    copy_in(&fixture, 0x4, 0, end, 1000, 0);
    CU_ASSERT(percent_present(&fixture, 0x6, 0, end) == 100);
    copy_in(&fixture, 0x4, end, 2 * end, 1000, 0);
    CU_ASSERT(percent_present(&fixture, 0x6, 0, end) == 100);
    CU_ASSERT(percent_present(&fixture, 0x9, 0, end) == 0);
    CU_ASSERT(fixture_stats(&fixture).evictions == 0);
    store_free(fixture.store);
}

UNIT_MAIN("spare copies", UNIT(cold_spares_go_before_any_key_and_the_newest_stay),
          UNIT(hot_spares_stay_until_they_cool), UNIT(repair_costs_no_key_and_prefers_hot_ones),
          UNIT(keys_that_are_handed_over_displace_even_hot_spares),
          UNIT(the_copies_of_updates_cost_no_key), UNIT(when_keys_do_not_fit_the_coldest_go),
          UNIT(pinned_spares_give_way_only_to_pinned_keys_that_are_handed_over))
