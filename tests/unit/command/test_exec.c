// What the router relies on in exec_op: reports to the copies, refusals that change nothing, checks
// of a peer's fields, and scans that go on in another store.
#include "common/rng.h"
#include "common/util.h"
#include "common/wire.h"
#include "server/command/exec.h"
#include "server/command/number.h"
#include "server/command/op_table.h"
#include "tests/unit/unit.h"

enum {
    NOW_MS = 1000,
    MAX_VALUE_BYTES = 16,
};

// An owner, and a copy that is fed only by its reports.
struct pair {
    struct exec exec;
    struct store *copy;
    struct blob_pool blobs;
    uint64_t version, absent_version, reports;
    struct op op; // the latest
};

static struct store_key key_in(const struct store *store, struct bytes bytes) {
    return (struct store_key){.bytes = bytes, .hash = store_hash(store, bytes)};
}

static void changed(struct exec *exec, const struct store_key *key, const struct item *item) {
    struct pair *pair = CONTAINER_OF(exec, struct pair, exec);
    struct store_key there = key_in(pair->copy, key->bytes);
    CU_ASSERT_EQUAL(++pair->reports, pair->version);
    if (item) {
        CU_ASSERT(store_put(pair->copy, &there, item, NOW_MS));
    } else {
        store_delete(pair->copy, &there, NOW_MS);
    }
}

static void patched(struct exec *exec, const struct store_key *key, const struct item *item,
                    const struct patch *patch) {
    struct pair *pair = CONTAINER_OF(exec, struct pair, exec);
    struct store_key there = key_in(pair->copy, key->bytes);
    struct item base;
    if (!store_peek(pair->copy, &there, NOW_MS, &base)) {
        changed(exec, key, item);
        return;
    }
    CU_ASSERT_EQUAL(++pair->reports, pair->version);
    CU_ASSERT(base.version == patch->base_version && base.expire_ms == patch->base_expire_ms);
    CU_ASSERT_EQUAL(patch->changes.size ? store_splice(pair->copy, &there, item, patch->offset,
                                                       patch->changes, NOW_MS)
                                        : store_amend(pair->copy, &there, item, NOW_MS),
                    STORE_CHANGED);
}

static void warmed(struct exec *exec, const struct store_key *key, enum store_found hit) {
    (void)exec, (void)key, (void)hit;
}

static void pair_open(struct pair *pair) {
    struct store_config config = {.memory_bytes = 32 << 20, .threads = 1, .slot_count = 16};
    *pair = (struct pair){.copy = store_new(&config)};
    config.seed = 12345;
    pair->exec = (struct exec){.store = store_new(&config),
                               .blobs = &pair->blobs,
                               .now_ms = NOW_MS,
                               .max_value_bytes = MAX_VALUE_BYTES,
                               .usual_value_bytes = MAX_VALUE_BYTES,
                               .room_bytes = SIZE_MAX,
                               .version = &pair->version,
                               .absent_version = &pair->absent_version,
                               .replicate = changed,
                               .replicate_patch = patched,
                               .replicate_heat = warmed};
}

static void pair_close(struct pair *pair) {
    op_release(&pair->op);
    blob_pool_free(&pair->blobs);
    store_free(pair->exec.store);
    store_free(pair->copy);
}

static enum op_status run(struct pair *pair, const char *key, const char *value, struct op op) {
    op_release(&pair->op);
    pair->op = op;
    pair->op.key = key_in(pair->exec.store, bytes_of_text(key));
    pair->op.key.db = op.key.db;
    pair->op.value = bytes_of_text(value);
    exec_op(&pair->exec, &pair->op);
    return pair->op.result.status;
}

static bool peek(struct store *store, const char *name, struct item *item) {
    struct store_key key = key_in(store, bytes_of_text(name));
    *item = (struct item){0};
    return store_peek(store, &key, NOW_MS, item);
}

static void check_copy(struct pair *pair, const char *key) {
    struct item own;
    struct item copy;
    CU_ASSERT_EQUAL(peek(pair->exec.store, key, &own), peek(pair->copy, key, &copy));
    CU_ASSERT(bytes_equal(own.value, copy.value) && own.version == copy.version &&
              own.expire_ms == copy.expire_ms && own.flags == copy.flags);
}

#define PICK(rng, array) (array)[rng_below(rng, COUNT_OF(array))]

static void the_copy_follows_and_a_refusal_changes_nothing(void) {
    static const char *const keys[] = {"{t}a", "{t}b"};
    static const char *const values[] = {"", "7", "1.5", "{t}a", "{t}b", "seventeen bytes.."};
    static const enum op_kind kinds[] = {OP_GET,        OP_GET_RANGE, OP_CHECK,     OP_SET,
                                         OP_SET,        OP_DELETE,    OP_TOUCH,     OP_INCR,
                                         OP_INCR_FLOAT, OP_APPEND,    OP_SET_RANGE, OP_RENAME};
    static const uint32_t options[] = {0,
                                       0,
                                       0,
                                       OP_IF_ABSENT,
                                       OP_IF_PRESENT,
                                       OP_IF_VERSION,
                                       OP_WANT_VALUE,
                                       OP_KEEP_EXPIRY,
                                       OP_KEEP_VERSION,
                                       OP_TOUCH_IF_LATER};
    static const int64_t numbers[] = {0, 0, 1, -1, 5, NOW_MS, NOW_MS + 1, INT64_MAX, INT64_MIN};
    struct rng rng = {unit_seed()};
    struct pair pair;
    pair_open(&pair);
    for (int i = 0; i < 50000; i++) {
        struct op op = {.kind = PICK(&rng, kinds),
                        .options = PICK(&rng, options),
                        .flags = (uint32_t)i % 3,
                        .version = pair.version,
                        .expire_ms = PICK(&rng, numbers),
                        .number = PICK(&rng, numbers),
                        .extra = PICK(&rng, numbers)};
        op.options = (op.options | PICK(&rng, options)) & op_row(&op)->options;
        const char *key = PICK(&rng, keys);
        struct item before;
        struct item after;
        uint64_t reports = pair.reports;
        peek(pair.exec.store, key, &before);
        pair.exec.room_bytes = i % 5 ? SIZE_MAX : 0;
        enum op_status status = run(&pair, key, PICK(&rng, values), op);
        peek(pair.exec.store, key, &after);
        CU_ASSERT(status == OP_OK || before.version == after.version);
        CU_ASSERT(pair.reports == reports || (op_row(&op)->writes && status != OP_NEEDS_ROOM));
        check_copy(&pair, keys[0]);
        check_copy(&pair, keys[1]);
    }
    CU_ASSERT(pair.reports > 10000);
    pair_close(&pair);
}

static void a_write_that_misses_removes_what_the_owner_evicted_from_the_copy(void) {
    static const struct op writes[] = {{.kind = OP_DELETE},
                                       {.kind = OP_TOUCH},
                                       {.kind = OP_RENAME},
                                       {.kind = OP_SET, .options = OP_IF_PRESENT},
                                       {.kind = OP_SET, .options = OP_IF_VERSION}};
    struct pair pair;
    pair_open(&pair);
    for (size_t i = 0; i < COUNT_OF(writes); i++) {
        run(&pair, "k", "old", (struct op){.kind = OP_SET});
        store_delete(pair.exec.store, &pair.op.key, NOW_MS);
        CU_ASSERT_EQUAL(run(&pair, "k", "k", writes[i]), OP_MISS);
        CU_ASSERT(!peek(pair.copy, "k", &(struct item){0}));
    }
    pair_close(&pair);
}

static void results_describe_the_item(void) {
    struct pair pair;
    pair_open(&pair);
    const struct op_result *result = &pair.op.result;
    run(&pair, "k", "", (struct op){.kind = OP_INCR, .number = 41, .flags = 7, .expire_ms = 5000});
    run(&pair, "k", "", (struct op){.kind = OP_INCR, .number = 1, .flags = 8, .expire_ms = 6000});
    CU_ASSERT(result->number == 42 && result->flags == 7 && result->expire_ms == 5000);
    uint64_t version = result->version;
    run(&pair, "k", "", (struct op){.kind = OP_TOUCH, .options = OP_KEEP_VERSION});
    CU_ASSERT(result->version == version && result->expire_ms == 0 && result->number == 2);
    struct op swap = {.kind = OP_SET, .options = OP_IF_VERSION | OP_WANT_VALUE, .version = version};
    CU_ASSERT_EQUAL(run(&pair, "k", "new", swap), OP_OK);
    CU_ASSERT(bytes_equal(result->value, bytes_of_text("42")) && result->version > version);
    CU_ASSERT_EQUAL(run(&pair, "k", "newer", swap), OP_CONFLICT);
    version = result->version;
    run(&pair, "k", "",
        (struct op){.kind = OP_TOUCH, .options = OP_KEEP_VERSION, .expire_ms = OP_EXPIRED});
    CU_ASSERT(result->version == version && !peek(pair.copy, "k", &(struct item){0}));
    pair_close(&pair);
}

static void fields_from_a_peer_are_checked(void) {
    struct pair pair;
    pair_open(&pair);
    run(&pair, "k", "v", (struct op){.kind = OP_SET});
    CU_ASSERT_EQUAL(run(&pair, "k", "", (struct op){.kind = 9}), OP_UNSUPPORTED);
    CU_ASSERT_EQUAL(run(&pair, "k", "", (struct op){.kind = 1000}), OP_UNSUPPORTED);
    CU_ASSERT_EQUAL(run(&pair, "k", "", (struct op){.kind = OP_SET, .options = 1 << 15}),
                    OP_UNSUPPORTED);
    CU_ASSERT_EQUAL(run(&pair, "k", "", (struct op){.kind = OP_SET, .key.db = 16}), OP_INVALID);
    CU_ASSERT_EQUAL(run(&pair, "k", "elsewhere", (struct op){.kind = OP_RENAME}), OP_INVALID);
    CU_ASSERT_EQUAL(run(&pair, "", "*", (struct op){.kind = OP_SLOT_SCAN, .number = -1}),
                    OP_INVALID);
    CU_ASSERT_EQUAL(pair.reports, 1);

    struct store_key key = key_in(pair.exec.store, bytes_of_text("k"));
    store_put(pair.exec.store, &key, &(struct item){.value = key.bytes, .type = 1}, NOW_MS);
    CU_ASSERT_EQUAL(run(&pair, "k", "x", (struct op){.kind = OP_APPEND}), OP_WRONG_TYPE);
    CU_ASSERT_EQUAL(run(&pair, "k", "", (struct op){.kind = OP_DELETE}), OP_OK);
    pair_close(&pair);
}

static void a_scan_goes_on_in_a_store_with_another_seed(void) {
    enum {
        KEYS = 5000
    };
    struct pair pair;
    pair_open(&pair);
    for (int i = 0; i < KEYS; i++) {
        char key[16];
        snprintf(key, sizeof key, "%d", i);
        run(&pair, key, "v", (struct op){.kind = OP_SET});
    }
    uint8_t seen[KEYS] = {0};
    unsigned pages = 0;
    do {
        struct store *other = pair.copy;
        pair.copy = pair.exec.store;
        pair.exec.store = other;
        struct op op = {.kind = OP_SLOT_SCAN, .number = pages++ ? pair.op.result.number : 0};
        CU_ASSERT_EQUAL(run(&pair, "", "*[^0]", op), OP_OK);
        struct wire_reader reader = wire_read(pair.op.result.value);
        int64_t number = 0;
        for (struct wire_field field; wire_next(&reader, &field);) {
            CU_ASSERT_FATAL(number_parse_integer(field.bytes, &number));
            seen[number]++;
        }
    } while (pair.op.result.number);
    CU_ASSERT(pages > 10);
    for (int i = 0; i < KEYS; i++) {
        CU_ASSERT_EQUAL(seen[i], i % 10 != 0);
    }
    pair_close(&pair);
}

UNIT_MAIN("exec", UNIT(the_copy_follows_and_a_refusal_changes_nothing),
          UNIT(a_write_that_misses_removes_what_the_owner_evicted_from_the_copy),
          UNIT(results_describe_the_item), UNIT(fields_from_a_peer_are_checked),
          UNIT(a_scan_goes_on_in_a_store_with_another_seed))
