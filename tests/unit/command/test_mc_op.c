// The OP_MC_ operations against a real store, beside a copy that hears only what they report.
#include "server/command/mc_op.h"

#include "common/rng.h"
#include "common/util.h"
#include "server/command/exec.h"
#include "server/command/op_table.h"
#include "tests/unit/unit.h"

enum {
    START_MS = 1000000,
    MAX_VALUE_BYTES = 32,
};

struct bench {
    struct exec exec;
    struct blob_pool blobs;
    struct store_key key;
    uint64_t version, absent_version;
    uint64_t reports;
    bool copied; // whether the copy has the key
    struct item copy;
    uint8_t copy_value[MAX_VALUE_BYTES];
};

static void changed(struct exec *exec, const struct store_key *key, const struct item *item) {
    (void)key;
    struct bench *bench = CONTAINER_OF(exec, struct bench, exec);
    bench->reports++;
    bench->copied = item != NULL;
    if (item) {
        bench->copy = *item;
        bench->copy.value.data = memcpy(bench->copy_value, item->value.data, item->value.size);
    }
}

static void patched(struct exec *exec, const struct store_key *key, const struct item *item,
                    const struct patch *patch) {
    (void)patch;
    changed(exec, key, item);
}

static void warmed(struct exec *exec, const struct store_key *key, enum store_found hit) {
    (void)exec, (void)key, (void)hit;
}

static void bench_open(struct bench *bench) {
    struct store_config config = {.memory_bytes = 16 << 20, .threads = 1, .slot_count = 1};
    *bench = (struct bench){.key.bytes = bytes_of_text("key")};
    bench->exec = (struct exec){.store = store_new(&config),
                                .blobs = &bench->blobs,
                                .now_ms = START_MS,
                                .max_value_bytes = MAX_VALUE_BYTES,
                                .usual_value_bytes = MAX_VALUE_BYTES,
                                .room_bytes = MAX_VALUE_BYTES,
                                .version = &bench->version,
                                .absent_version = &bench->absent_version,
                                .replicate = changed,
                                .replicate_patch = patched,
                                .replicate_heat = warmed};
    bench->key.hash = store_hash(bench->exec.store, bench->key.bytes);
    store_lock(bench->exec.store, 0);
}

static void bench_close(struct bench *bench) {
    store_unlock(bench->exec.store, 0);
    store_free(bench->exec.store);
    blob_pool_free(&bench->blobs);
}

// The result's value is no longer valid.
static struct op_result run(struct bench *bench, struct op op) {
    op.key = bench->key;
    exec_op(&bench->exec, &op);
    op_release(&op);
    return op.result;
}

static void a_bare_read_reports_nothing(void) {
    struct bench bench;
    bench_open(&bench);
    CU_ASSERT_EQUAL(run(&bench, (struct op){.kind = OP_MC_GET}).status, OP_MISS);
    CU_ASSERT_EQUAL(bench.reports, 0);
    run(&bench, (struct op){.kind = OP_SET, .value = bytes_of_text("v")});
    struct op ask = {.kind = OP_MC_GET, .options = MC_ASK_WAS_READ};
    CU_ASSERT_EQUAL(run(&bench, ask).bits, OP_FOUND);
    CU_ASSERT_EQUAL(run(&bench, ask).bits, OP_FOUND | MC_WAS_READ);
    CU_ASSERT_EQUAL(bench.reports, 1);
    bench_close(&bench);
}

static void a_read_that_lacks_room_does_not_use_up_the_win(void) {
    struct bench bench;
    bench_open(&bench);
    run(&bench, (struct op){.kind = OP_SET, .value = bytes_of_text("value")});
    uint64_t token = run(&bench, (struct op){.kind = OP_MC_DELETE}).version;
    struct op get = {.kind = OP_MC_GET, .options = OP_WANT_VALUE};
    bench.exec.room_bytes = 4;
    CU_ASSERT_EQUAL(run(&bench, get).status, OP_NEEDS_ROOM);
    bench.exec.room_bytes = 5;
    CU_ASSERT_EQUAL(run(&bench, get).bits, OP_FOUND | MC_IS_STALE | MC_WON);
    CU_ASSERT_EQUAL(run(&bench, get).bits, OP_FOUND | MC_IS_STALE | MC_WAS_CLAIMED);
    CU_ASSERT_EQUAL(bench.copy.version, token);
    bench_close(&bench);
}

static void a_claim_ends_with_its_stub(void) {
    struct bench bench;
    bench_open(&bench);
    struct op get = {.kind = OP_MC_GET, .options = MC_CREATE, .flags = 30};
    CU_ASSERT_EQUAL(run(&bench, get).bits, MC_WON);
    bench.exec.now_ms = START_MS + 29999;
    CU_ASSERT_EQUAL(run(&bench, get).bits, OP_FOUND | MC_WAS_CLAIMED);
    bench.exec.now_ms++;
    CU_ASSERT_EQUAL(run(&bench, get).bits, MC_WON);
    bench_close(&bench);
}

static void an_unknown_option_changes_nothing(void) {
    struct bench bench;
    bench_open(&bench);
    struct op get = {.kind = OP_MC_GET, .options = MC_CREATE | 1U << 30};
    CU_ASSERT_EQUAL(run(&bench, get).status, OP_UNSUPPORTED);
    CU_ASSERT_EQUAL(bench.reports, 0);
    bench_close(&bench);
}

#define PICK(rng, array) (array)[rng_below(rng, COUNT_OF(array))]

// Any fields at all, as a peer might send them.
static struct op random_op(struct rng *rng, const struct bench *bench) {
    static const enum op_kind KINDS[] = {OP_SET,      OP_DELETE,    OP_MC_GET,       OP_MC_GET,
                                         OP_MC_STORE, OP_MC_DELETE, OP_MC_ARITHMETIC};
    static const uint32_t OPTIONS[] = {0,
                                       0,
                                       0,
                                       OP_IF_VERSION,
                                       MC_CREATE,
                                       MC_PREPEND,
                                       MC_SET_EXPIRY,
                                       MC_INVALIDATE,
                                       MC_SUBTRACT,
                                       OP_WANT_VALUE,
                                       MC_REFILL_FIRST,
                                       MC_APPEND,
                                       MC_EMPTY};
    static const char *const VALUES[] = {"", "1", "18446744073709551615", "text"};
    static const uint32_t LIFETIMES[] = {0, 1, UINT32_MAX - 1, UINT32_MAX};
    const int64_t numbers[] = {0, 0, -1, 5000, bench->exec.now_ms + 2000, INT64_MIN, INT64_MAX};
    struct op op = {.kind = PICK(rng, KINDS)};
    op.options = PICK(rng, OPTIONS);
    op.options |= PICK(rng, OPTIONS);
    op.value = bytes_of_text(PICK(rng, VALUES));
    op.flags = PICK(rng, LIFETIMES);
    op.version = bench->copy.version + 1 - rng_below(rng, 3);
    op.expire_ms = numbers[rng_below(rng, COUNT_OF(numbers) - 1)];
    op.number = PICK(rng, numbers);
    op.extra = PICK(rng, numbers);
    return op;
}

static bool copy_agrees(struct bench *bench) {
    const struct item *copy = &bench->copy;
    bool alive = bench->copied && (!copy->expire_ms || copy->expire_ms > bench->exec.now_ms);
    struct item item;
    if (!store_peek(bench->exec.store, &bench->key, bench->exec.now_ms, &item)) {
        return !alive;
    }
    return alive && bytes_equal(item.value, copy->value) && item.version == copy->version &&
           item.expire_ms == copy->expire_ms && item.flags == copy->flags &&
           item.state == copy->state;
}

static void the_copy_hears_of_every_change_and_every_win(void) {
    struct rng rng = {unit_seed()};
    struct bench bench;
    bench_open(&bench);
    unsigned wins = 0;
    for (int i = 0; i < 100000; i++) {
        bench.exec.now_ms += (int64_t)rng_below(&rng, 200);
        struct op_result result = run(&bench, random_op(&rng, &bench));
        CU_ASSERT_FATAL(copy_agrees(&bench));
        CU_ASSERT_EQUAL_FATAL(bench.reports, bench.version);
        if (result.bits & MC_WON && bench.copied) {
            CU_ASSERT_FATAL(bench.copy.state & MC_STATE_CLAIMED);
            wins++;
        }
    }
    CU_ASSERT(wins > 100);
    bench_close(&bench);
}

UNIT_MAIN("mc_op", UNIT(a_bare_read_reports_nothing),
          UNIT(a_read_that_lacks_room_does_not_use_up_the_win), UNIT(a_claim_ends_with_its_stub),
          UNIT(an_unknown_option_changes_nothing),
          UNIT(the_copy_hears_of_every_change_and_every_win))
