// The chaos checker passes what the promises allow, and fails on each thing that they do not.
#include "common/rng.h"
#include "deploy/ringctl/chaos/checker.h"
#include "tests/unit/unit.h"

#include <stddef.h>

enum {
    SECOND_US = 1000000,
    GRACE_US = 5 * SECOND_US,
    HOUR_MS = 3600000,
    KEYS = 4,
    // Nodes 0 and 1 are one side of every partition here, and this is the other.
    FAR = 2,
};

static struct checker *checker;
static int64_t now_us;

static void start_as(unsigned copies, unsigned quorum, bool full) {
    if (checker) {
        checker_free(checker);
    }
    checker = checker_new((struct checker_config){KEYS, 1, copies, quorum, full, EVICTION_ALL});
}

static void start(unsigned copies, unsigned quorum) {
    start_as(copies, quorum, false);
}

static struct operation begin(enum operation_kind kind, unsigned node, int64_t ttl_ms) {
    struct operation op = {.kind = kind, .node = node, .ttl_ms = ttl_ms};
    checker_begin(checker, &op, ++now_us);
    return op;
}

static enum finding end(struct operation op, enum operation_outcome outcome) {
    op.outcome = outcome;
    return checker_end(checker, &op, ++now_us);
}

static uint64_t write_as(enum operation_kind kind, unsigned node, int64_t ttl_ms,
                         enum operation_outcome outcome) {
    struct operation op = begin(kind, node, ttl_ms);
    CU_ASSERT_EQUAL(end(op, outcome), FINDING_NONE);
    return op.value;
}

static uint64_t set(unsigned node) {
    return write_as(OPERATION_SET, node, 0, OPERATION_DONE);
}

// A `value` of 0 is a miss.
static enum finding give(struct operation op, uint64_t value, int64_t ttl_ms) {
    op.value = value;
    op.ttl_ms = ttl_ms;
    return end(op, value ? OPERATION_DONE : OPERATION_MISS);
}

static enum finding get(unsigned node, uint64_t value) {
    return give(begin(OPERATION_GET, node, 0), value, 0);
}

static enum finding get_with_ttl(uint64_t value, int64_t ttl_ms) {
    return give(begin(OPERATION_GET, 0, 0), value, ttl_ms);
}

static enum finding count(enum operation_kind kind, uint64_t value) {
    return give(begin(kind, 0, 0), value, 0);
}

static void split(void) {
    checker_split(checker, (uint8_t[CHECKER_MAX_NODES]){1, 1, 2}, ++now_us);
}

static void heal_for_good(void) {
    checker_heal(checker, GRACE_US, ++now_us);
    now_us += GRACE_US;
}

static void an_overwritten_value_is_stale_and_a_miss_is_lost(void) {
    start(2, 0);
    CU_ASSERT_EQUAL(get(0, 0), FINDING_NONE);
    uint64_t old = set(0);
    uint64_t new = set(1);
    CU_ASSERT_EQUAL(get(2, new), FINDING_NONE);
    CU_ASSERT_EQUAL(get(2, old), FINDING_STALE);
    CU_ASSERT_EQUAL(get(2, 9999), FINDING_STALE);
    CU_ASSERT_EQUAL(get(2, 0), FINDING_LOST);
    write_as(OPERATION_DELETE, 0, 0, OPERATION_DONE);
    CU_ASSERT_EQUAL(get(2, 0), FINDING_NONE);
    CU_ASSERT_EQUAL(get(2, new), FINDING_STALE);
}

static void what_overlaps_may_come_in_either_order(void) {
    start(2, 0);
    uint64_t old = set(0);
    struct operation slow_read = begin(OPERATION_GET, 0, 0);
    struct operation one = begin(OPERATION_SET, 0, 0);
    struct operation other = begin(OPERATION_SET, 1, 0);
    CU_ASSERT_EQUAL(get(2, one.value), FINDING_NONE);
    CU_ASSERT_EQUAL(get(2, old), FINDING_NONE);
    end(one, OPERATION_DONE);
    end(other, OPERATION_DONE);
    CU_ASSERT_EQUAL(get(2, old), FINDING_STALE);
    CU_ASSERT_EQUAL(give(slow_read, old, 0), FINDING_NONE);
    CU_ASSERT_EQUAL(get(2, one.value), FINDING_NONE);
    CU_ASSERT_EQUAL(get(2, other.value), FINDING_NONE);
}

static void an_unknown_write_may_land_late_and_a_failed_one_never(void) {
    start(2, 0);
    uint64_t old = set(0);
    uint64_t unknown = write_as(OPERATION_SET, 0, 0, OPERATION_UNKNOWN);
    uint64_t failed = write_as(OPERATION_SET, 0, 0, OPERATION_FAILED);
    CU_ASSERT_EQUAL(get(0, old), FINDING_NONE);
    CU_ASSERT_EQUAL(get(0, failed), FINDING_STALE);
    set(0);
    CU_ASSERT_EQUAL(get(0, unknown), FINDING_NONE);
    CU_ASSERT_EQUAL(get(0, 0), FINDING_LOST);
    write_as(OPERATION_DELETE, 0, 0, OPERATION_UNKNOWN);
    set(0);
    CU_ASSERT_EQUAL(get(0, 0), FINDING_NONE);
}

static void a_change_of_expiry_is_a_write(void) {
    start(2, 0);
    uint64_t value = write_as(OPERATION_SET, 0, HOUR_MS, OPERATION_DONE);
    CU_ASSERT_EQUAL(get_with_ttl(value, HOUR_MS - 1), FINDING_NONE);
    CU_ASSERT_EQUAL(get_with_ttl(value, 0), FINDING_STALE);
    write_as(OPERATION_TOUCH, 0, 2 * HOUR_MS, OPERATION_DONE);
    CU_ASSERT_EQUAL(get_with_ttl(value, 2 * HOUR_MS), FINDING_NONE);
    CU_ASSERT_EQUAL(get_with_ttl(value, HOUR_MS), FINDING_STALE);
    write_as(OPERATION_TOUCH, 0, 3000, OPERATION_DONE);
    CU_ASSERT_EQUAL(get(0, 0), FINDING_LOST);
    now_us += 5 * SECOND_US;
    CU_ASSERT_EQUAL(get(0, 0), FINDING_NONE);
    CU_ASSERT_EQUAL(get_with_ttl(value, 1), FINDING_STALE);
    write_as(OPERATION_TOUCH, 0, 0, OPERATION_MISS);
    CU_ASSERT_EQUAL(get(0, value), FINDING_STALE);
}

static void counters_are_exact(void) {
    start(2, 0);
    CU_ASSERT_EQUAL(count(OPERATION_COUNT, 0), FINDING_NONE);
    CU_ASSERT_EQUAL(count(OPERATION_INCREMENT, 1), FINDING_NONE);
    write_as(OPERATION_INCREMENT, 0, 0, OPERATION_FAILED);
    CU_ASSERT_EQUAL(count(OPERATION_COUNT, 0), FINDING_COUNTER);
    CU_ASSERT_EQUAL(count(OPERATION_COUNT, 2), FINDING_COUNTER);
    write_as(OPERATION_INCREMENT, 0, 0, OPERATION_UNKNOWN);
    for (uint64_t value = 1; value <= 3; value++) {
        CU_ASSERT_EQUAL(count(OPERATION_COUNT, value), value < 3 ? FINDING_NONE : FINDING_COUNTER);
    }
    CU_ASSERT_EQUAL(count(OPERATION_INCREMENT, 3), FINDING_NONE);
    CU_ASSERT_EQUAL(count(OPERATION_INCREMENT, 3), FINDING_COUNTER);
}

static void only_the_failure_of_every_copy_excuses_a_miss(void) {
    for (unsigned copies = 1; copies <= 2; copies++) {
        start(copies, 0);
        uint64_t old = set(0);
        set(0);
        count(OPERATION_INCREMENT, 1);
        checker_fail(checker, 1, ++now_us);
        CU_ASSERT_EQUAL(count(OPERATION_COUNT, 0), copies == 1 ? FINDING_NONE : FINDING_COUNTER);
        checker_recover(checker, ++now_us);
        CU_ASSERT_EQUAL(get(0, 0), copies == 1 ? FINDING_ALLOWED_MISS : FINDING_LOST);
        CU_ASSERT_EQUAL(get(0, old), FINDING_STALE);
        set(0);
        CU_ASSERT_EQUAL(get(0, 0), FINDING_LOST);
        CU_ASSERT_EQUAL(begin(OPERATION_COUNT, 0, 0).generation, copies == 1);
    }
}

static void a_partition_allows_staleness_only_across_sides_and_for_a_time(void) {
    start(2, 0);
    uint64_t older = set(0);
    uint64_t old = set(0);
    split();
    uint64_t new = set(0);
    CU_ASSERT_EQUAL(get(FAR, old), FINDING_ALLOWED_STALE);
    CU_ASSERT_EQUAL(get(FAR, older), FINDING_STALE);
    CU_ASSERT_EQUAL(get(1, old), FINDING_STALE);
    CU_ASSERT_EQUAL(get(FAR, 0), FINDING_ALLOWED_MISS);
    CU_ASSERT_EQUAL(get(1, 0), FINDING_LOST);
    checker_heal(checker, GRACE_US, ++now_us);
    now_us += GRACE_US - 100;
    CU_ASSERT_EQUAL(get(FAR, old), FINDING_ALLOWED_STALE);
    now_us += 100;
    CU_ASSERT_EQUAL(get(FAR, old), FINDING_STALE);
    CU_ASSERT_EQUAL(get(FAR, new), FINDING_NONE);
}

static void a_key_written_on_both_sides_keeps_one_last_value_or_none(void) {
    start(2, 0);
    split();
    uint64_t first = set(0);
    uint64_t near = set(1);
    uint64_t far = set(FAR);
    heal_for_good();
    CU_ASSERT_EQUAL(get(0, near), FINDING_NONE);
    CU_ASSERT_EQUAL(get(0, far), FINDING_NONE);
    CU_ASSERT_EQUAL(get(0, 0), FINDING_ALLOWED_MISS);
    CU_ASSERT_EQUAL(get(FAR, first), FINDING_STALE);
    set(0);
    CU_ASSERT_EQUAL(get(FAR, far), FINDING_STALE);
    CU_ASSERT_EQUAL(get(FAR, 0), FINDING_LOST);
}

static void a_key_that_nobody_wrote_outlasts_a_partition(void) {
    start(1, 0);
    set(0);
    split();
    CU_ASSERT_EQUAL(get(0, 0), FINDING_ALLOWED_MISS);
    heal_for_good();
    CU_ASSERT_EQUAL(get(0, 0), FINDING_LOST);
}

static void a_set_on_the_far_side_does_not_refill_a_dropped_key(void) {
    start(2, 0);
    split();
    set(0);
    heal_for_good();
    split();
    set(FAR);
    CU_ASSERT_EQUAL(get(0, 0), FINDING_ALLOWED_MISS);
}

static void with_a_quorum_nothing_is_ever_stale(void) {
    for (unsigned copies = 1; copies <= 2; copies++) {
        start(copies, 2);
        uint64_t old = set(0);
        split();
        set(0);
        CU_ASSERT_EQUAL(get(FAR, old), FINDING_STALE);
        CU_ASSERT_EQUAL(get(0, 0), copies == 1 ? FINDING_ALLOWED_MISS : FINDING_LOST);
    }
}

static enum finding miss_after_waiting(enum operation_kind kind) {
    struct operation read = begin(kind, 0, 0);
    now_us += CHECKER_MERGE_WAIT_US;
    return give(read, 0, 0);
}

static void only_a_read_that_waited_for_a_merge_may_miss_an_unwritten_key(void) {
    start(2, 0);
    set(0);
    split();
    CU_ASSERT_EQUAL(miss_after_waiting(OPERATION_GET), FINDING_LOST);
    heal_for_good();
    CU_ASSERT_EQUAL(count(OPERATION_INCREMENT, 1), FINDING_NONE);
    CU_ASSERT_EQUAL(get(0, 0), FINDING_LOST);
    CU_ASSERT_EQUAL(count(OPERATION_COUNT, 0), FINDING_COUNTER);
    CU_ASSERT_EQUAL(miss_after_waiting(OPERATION_GET), FINDING_ALLOWED_MISS);
    CU_ASSERT_EQUAL(miss_after_waiting(OPERATION_COUNT), FINDING_NONE);
    checker_recover(checker, ++now_us);
    CU_ASSERT_EQUAL(miss_after_waiting(OPERATION_GET), FINDING_LOST);
    CU_ASSERT_EQUAL(miss_after_waiting(OPERATION_COUNT), FINDING_COUNTER);
}

static void a_full_cache_may_miss_but_is_never_stale(void) {
    start_as(2, 0, true);
    uint64_t old = set(0);
    uint64_t new = set(0);
    CU_ASSERT_EQUAL(get(0, 0), FINDING_EVICTED);
    CU_ASSERT_EQUAL(get(0, old), FINDING_STALE);
    CU_ASSERT_EQUAL(get(0, new), FINDING_NONE); // from a copy that was promoted
    // A delete counts even where the key had been evicted, and even through a partition.
    split();
    write_as(OPERATION_DELETE, FAR, 0, OPERATION_MISS);
    heal_for_good();
    CU_ASSERT_EQUAL(get(0, 0), FINDING_NONE);
    CU_ASSERT_EQUAL(get(0, new), FINDING_STALE);
}

static void count_up_to(uint64_t last) {
    for (uint64_t value = 1; value <= last; value++) {
        CU_ASSERT_NOT_EQUAL(count(OPERATION_INCREMENT, value), FINDING_COUNTER);
    }
}

static void an_evicted_counter_begins_again_and_is_still_checked(void) {
    start_as(2, 0, true);
    count_up_to(50);
    CU_ASSERT_EQUAL(count(OPERATION_COUNT, 0), FINDING_EVICTED);
    CU_ASSERT_EQUAL(count(OPERATION_COUNT, 50), FINDING_NONE);
    CU_ASSERT_EQUAL(count(OPERATION_COUNT, 49), FINDING_COUNTER);
    count_up_to(10);
    CU_ASSERT_EQUAL(count(OPERATION_COUNT, 50), FINDING_COUNTER);
    CU_ASSERT_EQUAL(count(OPERATION_INCREMENT, 10), FINDING_COUNTER);
    CU_ASSERT_EQUAL(count(OPERATION_INCREMENT, 12), FINDING_COUNTER);
}

// Overlapping increments of a counter that is often evicted. `twice` applies some of them twice.
static unsigned wrong_counts_in_random_history(struct rng *rng, bool twice) {
    struct operation ops[5];
    unsigned stages[5] = {0};
    unsigned wrong = 0;
    uint64_t model = 0;
    start_as(2, 0, true);
    for (int step = 0; step < 100000; step++) {
        size_t client = rng_below(rng, twice ? 2 : 5);
        struct operation *op = &ops[client];
        unsigned stage = stages[client]++ % 3;
        if (stage == 0) {
            *op = begin(OPERATION_INCREMENT, 0, 0);
        } else if (stage == 1) {
            model = rng_below(rng, 100) ? model + 1 + (twice && step % 50 == 0) : 1;
            op->value = model;
        } else {
            wrong += end(*op, OPERATION_DONE) == FINDING_COUNTER;
        }
    }
    return wrong;
}

static void random_evictions_hide_no_increment_that_is_applied_twice(void) {
    struct rng rng = {unit_seed()};
    CU_ASSERT_EQUAL(wrong_counts_in_random_history(&rng, false), 0);
    CU_ASSERT(wrong_counts_in_random_history(&rng, true) > 10);
}

struct model_key {
    uint64_t value, previous; // 0 for absent
};

// Takes effect on a model that is right, unless `faulty` makes it undo a write first.
static void apply(struct model_key *key, struct operation *op, bool faulty) {
    key->value = faulty ? key->previous : key->value;
    if (op->kind == OPERATION_GET) {
        op->value = key->value;
        op->outcome = key->value ? OPERATION_DONE : OPERATION_MISS;
    } else {
        *key = (struct model_key){op->kind == OPERATION_SET ? op->value : 0, key->value};
    }
}

static unsigned findings_in_random_history(struct rng *rng, bool faulty) {
    struct model_key model[KEYS] = {0};
    struct operation ops[5];
    unsigned stages[5] = {0};
    unsigned findings = 0;
    start(2, 0);
    for (int step = 0; step < 100000; step++) {
        size_t client = rng_below(rng, 5);
        struct operation *op = &ops[client];
        unsigned stage = stages[client]++ % 3;
        if (stage == 0) {
            *op = (struct operation){.kind = rng_below(rng, 3), .key = rng_below(rng, KEYS)};
            checker_begin(checker, op, ++now_us);
        } else if (stage == 1) {
            apply(&model[op->key], op, faulty && step % 500 == 0);
        } else {
            findings += checker_end(checker, op, ++now_us) != FINDING_NONE;
        }
    }
    return findings;
}

// In flight as a partition begins, a write may run on both sides. Its client hears from its own.
static void a_touch_that_missed_on_one_side_may_have_run_on_the_other(void) {
    start(2, 0);
    uint64_t value = set(0);
    write_as(OPERATION_TOUCH, FAR, HOUR_MS, OPERATION_MISS);
    CU_ASSERT_EQUAL(get_with_ttl(value, HOUR_MS), FINDING_STALE);
    struct operation touch = begin(OPERATION_TOUCH, FAR, HOUR_MS);
    split();
    end(touch, OPERATION_MISS);
    CU_ASSERT_EQUAL(get_with_ttl(value, HOUR_MS), FINDING_NONE);
    CU_ASSERT_EQUAL(get_with_ttl(value, 0), FINDING_NONE);
    CU_ASSERT_EQUAL(get_with_ttl(value, HOUR_MS / 2), FINDING_STALE);
}

static void a_key_that_may_not_be_evicted_is_lost_only_if_it_was_short_of_copies(void) {
    for (enum eviction eviction = EVICTION_EXPIRING; eviction < EVICTIONS; eviction++) {
        checker_free(checker);
        checker = checker_new((struct checker_config){KEYS, 1, 2, 0, true, eviction});
        write_as(OPERATION_SET, 0, HOUR_MS, OPERATION_DONE);
        CU_ASSERT_EQUAL(get(0, 0), eviction == EVICTION_NONE ? FINDING_LOST : FINDING_EVICTED);
        write_as(OPERATION_TOUCH, 0, 0, OPERATION_DONE);
        CU_ASSERT_EQUAL(get(0, 0), FINDING_LOST);
        CU_ASSERT_EQUAL(count(OPERATION_INCREMENT, 1), FINDING_NONE);
        CU_ASSERT_EQUAL(count(OPERATION_INCREMENT, 1), FINDING_COUNTER);
        checker_fail(checker, 1, ++now_us);
        CU_ASSERT_EQUAL(get(0, 0), FINDING_LOST);
        checker_note_short(checker, true);
        checker_fail(checker, 1, ++now_us);
        CU_ASSERT_EQUAL(get(0, 0), FINDING_ALLOWED_MISS);
    }
}

static void random_histories_fail_only_on_a_faulty_cache(void) {
    struct rng rng = {unit_seed()};
    CU_ASSERT_EQUAL(findings_in_random_history(&rng, false), 0);
    CU_ASSERT(findings_in_random_history(&rng, true) > 0);
}

UNIT_MAIN("chaos checker", UNIT(an_overwritten_value_is_stale_and_a_miss_is_lost),
          UNIT(what_overlaps_may_come_in_either_order),
          UNIT(an_unknown_write_may_land_late_and_a_failed_one_never),
          UNIT(a_change_of_expiry_is_a_write), UNIT(counters_are_exact),
          UNIT(only_the_failure_of_every_copy_excuses_a_miss),
          UNIT(a_partition_allows_staleness_only_across_sides_and_for_a_time),
          UNIT(a_key_written_on_both_sides_keeps_one_last_value_or_none),
          UNIT(a_key_that_nobody_wrote_outlasts_a_partition),
          UNIT(a_set_on_the_far_side_does_not_refill_a_dropped_key),
          UNIT(a_touch_that_missed_on_one_side_may_have_run_on_the_other),
          UNIT(with_a_quorum_nothing_is_ever_stale),
          UNIT(only_a_read_that_waited_for_a_merge_may_miss_an_unwritten_key),
          UNIT(a_full_cache_may_miss_but_is_never_stale),
          UNIT(an_evicted_counter_begins_again_and_is_still_checked),
          UNIT(a_key_that_may_not_be_evicted_is_lost_only_if_it_was_short_of_copies),
          UNIT(random_evictions_hide_no_increment_that_is_applied_twice),
          UNIT(random_histories_fail_only_on_a_faulty_cache))
