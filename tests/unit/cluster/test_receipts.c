// Receipts against a model: each is there for as long as its write may come again, and no longer.
#include "common/util.h"
#include "server/cluster/slots/receipts.h"
#include "tests/unit/unit.h"

enum {
    SLOTS = 4,
    WRITERS = 3,
    WRITES = 6000,
    START_MS = 1000000,
};

static const uint8_t OUTCOME[1 << 20] = {1, 2, 3};

struct bench {
    struct store *store;
    struct receipts receipts;
    struct turn turn;
};

static void bench_open(struct bench *bench) {
    *bench = (struct bench){.turn.now_ms = START_MS};
    bench->store = store_new(
        &(struct store_config){.memory_bytes = 1 << 20, .threads = 1, .slot_count = SLOTS});
    receipts_init(&bench->receipts, bench->store, SLOTS);
}

static void bench_close(struct bench *bench) {
    receipts_free(&bench->receipts);
    store_free(bench->store);
}

static void pass_time(struct bench *bench, int64_t duration_ms) {
    for (int64_t end_ms = bench->turn.now_ms + duration_ms; bench->turn.now_ms < end_ms;) {
        bench->turn.now_ms += 10;
        receipts_trim(&bench->receipts, &bench->turn);
    }
}

static size_t add(struct bench *bench, unsigned slot, struct write_id id, size_t size) {
    struct receipt receipt = {id, bench->turn.now_ms, bytes_of(OUTCOME, size)};
    receipts_add(&bench->receipts, slot, &receipt, receipt.ran_ms);
    return receipt.outcome.size;
}

// The size of its outcome, or -1.
static int64_t find(const struct bench *bench, unsigned slot, struct write_id id) {
    struct receipt receipt = {.id = id};
    if (!receipts_find(&bench->receipts, slot, &receipt, bench->turn.now_ms)) {
        return -1;
    }
    CU_ASSERT(bytes_equal(receipt.outcome, bytes_of(OUTCOME, receipt.outcome.size)));
    return (int64_t)receipt.outcome.size;
}

static size_t size_of(struct write_id id) {
    return 1 + (id.writer * 31 + id.sequence * 7) % 80;
}

static void those_at_or_above_the_watermark_are_kept_and_the_rest_freed(void) {
    struct rng rng = {unit_seed()};
    struct bench bench;
    bench_open(&bench);
    uint64_t last[WRITERS + 1] = {0};
    uint64_t watermarks[WRITERS + 1] = {0};
    for (int i = 0; i < WRITES; i++) {
        uint64_t writer = 1 + rng_below(&rng, WRITERS);
        struct write_id id = {writer, ++last[writer]};
        CU_ASSERT_EQUAL(find(&bench, id.sequence % SLOTS, id), -1);
        add(&bench, id.sequence % SLOTS, id, size_of(id));
        if (!rng_below(&rng, 40)) {
            watermarks[writer] += rng_below(&rng, last[writer] - watermarks[writer] + 1);
            watermarks_raise(&bench.receipts.watermarks, writer, watermarks[writer], START_MS);
            pass_time(&bench, 100);
        }
        for (id.sequence = MAX_OF(watermarks[writer], 1); id.sequence <= last[writer];
             id.sequence++) {
            CU_ASSERT_EQUAL_FATAL(find(&bench, id.sequence % SLOTS, id), (int64_t)size_of(id));
        }
    }
    for (uint64_t writer = 1; writer <= WRITERS; writer++) {
        watermarks_raise(&bench.receipts.watermarks, writer, last[writer] + 1, START_MS);
    }
    pass_time(&bench, 2000);
    CU_ASSERT(bench.receipts.table_count == 0 && bench.receipts.large_bytes == 0);
    bench_close(&bench);
}

static void those_of_a_writer_that_is_gone_expire(void) {
    struct bench bench;
    bench_open(&bench);
    add(&bench, 0, (struct write_id){7, 1}, 100);
    pass_time(&bench, RECEIPT_LIFE_MS - 1000);
    CU_ASSERT_EQUAL(find(&bench, 0, (struct write_id){7, 1}), 100);
    pass_time(&bench, 4000);
    CU_ASSERT_EQUAL(bench.receipts.table_count, 0);
    bench_close(&bench);
}

static void an_outcome_replaces_a_bare_receipt_and_never_the_reverse(void) {
    struct write_id id = {7, 1};
    struct bench bench;
    bench_open(&bench);
    add(&bench, 0, id, 0);
    CU_ASSERT_EQUAL(find(&bench, 0, id), 0);
    add(&bench, 0, id, 100);
    add(&bench, 0, id, 0);
    CU_ASSERT_EQUAL(find(&bench, 0, id), 100);
    bench_close(&bench);
}

static void past_the_limit_a_receipt_is_kept_without_its_outcome(void) {
    struct bench bench;
    bench_open(&bench);
    for (uint64_t sequence = 1; sequence <= 64; sequence++) {
        CU_ASSERT_EQUAL(add(&bench, 1, (struct write_id){7, sequence}, sizeof OUTCOME),
                        sizeof OUTCOME);
    }
    CU_ASSERT_EQUAL(add(&bench, 1, (struct write_id){7, 65}, sizeof OUTCOME), 0);
    CU_ASSERT_EQUAL(find(&bench, 1, (struct write_id){7, 65}), 0);
    bench_close(&bench);
}

UNIT_MAIN("receipts", UNIT(those_at_or_above_the_watermark_are_kept_and_the_rest_freed),
          UNIT(those_of_a_writer_that_is_gone_expire),
          UNIT(an_outcome_replaces_a_bare_receipt_and_never_the_reverse),
          UNIT(past_the_limit_a_receipt_is_kept_without_its_outcome))
