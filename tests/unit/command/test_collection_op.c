// What the router relies on in the operations on collections: room for replies, refusals that
// change nothing, small patches, and checks of a peer's arguments.
#include "common/util.h"
#include "server/collection/sample.h"
#include "server/command/collection_op.h"
#include "server/command/op_table.h"
#include "server/command/resp_put.h"
#include "tests/unit/unit.h"

// An owner with one key.
struct owner {
    struct exec exec;
    struct blob_pool blobs;
    struct rng rng;
    uint64_t version, absent_version;
    size_t sent_bytes; // to the copies, for the latest change
    bool is_full;
    struct op op; // the latest
};

static struct owner *owner_of(struct exec *exec) {
    return CONTAINER_OF(exec, struct owner, exec);
}

static void replaced(struct exec *exec, const struct store_key *key, const struct item *item) {
    (void)key;
    owner_of(exec)->sent_bytes = item ? item_bytes(item) : 0;
}

static void patched(struct exec *exec, const struct store_key *key, const struct item *item,
                    const struct patch *patch) {
    (void)key, (void)item;
    owner_of(exec)->sent_bytes = patch->changes.size;
}

static void warmed(struct exec *exec, const struct store_key *key, enum store_found hit) {
    (void)exec, (void)key, (void)hit;
}

static bool has_room(struct exec *exec, const struct store_key *key, const struct item *item) {
    (void)key, (void)item;
    return !owner_of(exec)->is_full;
}

static enum op_status run_raw(struct owner *owner, enum collection_kind kind, struct bytes value) {
    struct bytes key = bytes_of_text("key");
    op_release(&owner->op);
    owner->op = (struct op){.kind = (enum op_kind)kind,
                            .key = {.bytes = key, .hash = store_hash(owner->exec.store, key)},
                            .value = value};
    exec_op(&owner->exec, &owner->op);
    return owner->op.result.status;
}

// The arguments are separated by spaces.
static enum op_status run(struct owner *owner, enum collection_kind kind, const char *words) {
    struct buf value = {0};
    for (size_t size = 0; *words; words += size + (words[size] == ' ')) {
        size = strcspn(words, " ");
        resp_put_bulk(&value, bytes_of(words, size));
    }
    enum op_status status = run_raw(owner, kind, buf_bytes(&value));
    buf_free(&value);
    return status;
}

static bool replies(struct owner *owner, enum collection_kind kind, const char *words,
                    const char *reply) {
    return run(owner, kind, words) <= OP_MISS &&
           bytes_equal(owner->op.result.value, bytes_of_text(reply));
}

// The key is a list of the numbers below `count`.
static void owner_open(struct owner *owner, int count) {
    struct store_config config = {.memory_bytes = 32 << 20, .threads = 1, .slot_count = 16};
    *owner = (struct owner){.exec = {.store = store_new(&config),
                                     .blobs = &owner->blobs,
                                     .random = &owner->rng,
                                     .now_ms = 1000,
                                     .room_bytes = SIZE_MAX,
                                     .version = &owner->version,
                                     .absent_version = &owner->absent_version,
                                     .replicate = replaced,
                                     .replicate_patch = patched,
                                     .replicate_heat = warmed,
                                     .has_room = has_room}};
    for (int i = 0; i < count; i++) {
        char text[16];
        (void)snprintf(text, sizeof text, "%d", i);
        CU_ASSERT_EQUAL(run(owner, OP_RPUSH, text), OP_OK);
    }
}

static void owner_close(struct owner *owner) {
    op_release(&owner->op);
    blob_pool_free(&owner->blobs);
    store_free(owner->exec.store);
}

static void one_request_for_room_is_enough_and_changes_nothing(void) {
    static const struct {
        enum collection_kind kind;
        const char *words;
    } ROWS[] = {{OP_LRANGE, "0 -1"}, {OP_LPOS, "7 COUNT 0"}, {OP_LPUSH, "a"},
                {OP_LREM, "0 7"},    {OP_LPOP, ""},          {OP_RPOP, "5000"}};
    for (int count = 20; count <= 2000; count *= 100) {
        struct owner owner;
        owner_open(&owner, count);
        for (size_t i = 0; i < COUNT_OF(ROWS); i++) {
            uint64_t version = owner.version;
            owner.exec.room_bytes = 2;
            CU_ASSERT_EQUAL(run(&owner, ROWS[i].kind, ROWS[i].words), OP_NEEDS_ROOM);
            CU_ASSERT_EQUAL(owner.version, version);
            owner.exec.room_bytes = (size_t)owner.op.result.number;
            CU_ASSERT_EQUAL(run(&owner, ROWS[i].kind, ROWS[i].words), OP_OK);
            CU_ASSERT(owner.exec.room_bytes < 3 * owner.op.result.value.size + 20);
        }
        CU_ASSERT(bytes_start_with(owner.op.result.value, count == 20 ? "*19\r" : "*1999\r"));
        owner_close(&owner);
    }
}

static void a_full_node_refuses_additions_and_takes_removals(void) {
    struct owner owner;
    owner_open(&owner, 500);
    owner.is_full = true;
    CU_ASSERT_EQUAL(run(&owner, OP_RPUSH, "a b"), OP_NO_MEMORY);
    CU_ASSERT(replies(&owner, OP_LLEN, "", ":500\r\n"));
    // It is small enough to pack now, but may not be replaced, so the copies get the patch.
    owner.sent_bytes = 0;
    CU_ASSERT(replies(&owner, OP_LTRIM, "3 4", "+OK\r\n"));
    CU_ASSERT(owner.sent_bytes > 0);
    CU_ASSERT(replies(&owner, OP_LRANGE, "0 -1", "*2\r\n$1\r\n3\r\n$1\r\n4\r\n"));
    owner_close(&owner);
}

static void the_copies_get_only_what_changed(void) {
    struct owner owner;
    owner_open(&owner, 20000);
    CU_ASSERT(replies(&owner, OP_LSET, "12345 word", "+OK\r\n") && owner.sent_bytes <= 8);
    CU_ASSERT(replies(&owner, OP_LTRIM, "5000 15000", "+OK\r\n") && owner.sent_bytes <= 10);
    uint64_t version = owner.version;
    CU_ASSERT(replies(&owner, OP_LREM, "0 absent", ":0\r\n") && owner.version == version);
    owner_close(&owner);
}

static void a_read_of_an_absent_key_is_a_miss_with_a_reply(void) {
    struct owner owner;
    owner_open(&owner, 0);
    CU_ASSERT(replies(&owner, OP_HGETALL, "", "*0\r\n") && owner.op.result.status == OP_MISS);
    CU_ASSERT(op_row(&owner.op)->is_lookup && !owner.version);
    // The copies may have what the owner has evicted.
    CU_ASSERT(replies(&owner, OP_HDEL, "a", ":0\r\n") && owner.version == 1);
    owner_close(&owner);
}

static void a_peers_arguments_are_checked(void) {
    static const char *const MALFORMED[] = {
        "x", "$", "$1", "$\r\n\r\n", "$-1\r\n", "$2\r\na\r\n", "$1\r\na\r\n*", "$99999999999\r\n"};
    struct owner owner;
    owner_open(&owner, 3);
    for (size_t i = 0; i < COUNT_OF(MALFORMED); i++) {
        CU_ASSERT_EQUAL(run_raw(&owner, OP_LPUSH, bytes_of_text(MALFORMED[i])), OP_INVALID);
    }
    CU_ASSERT(
        replies(&owner, OP_LSET, "0", "-ERR wrong number of arguments for 'lset' command\r\n"));
    CU_ASSERT_EQUAL(run(&owner, OP_HLEN, ""), OP_WRONG_TYPE);
    struct item broken = {.type = TYPE_LIST, .value = bytes_of_text("\7cut")};
    CU_ASSERT(store_put(owner.exec.store, &owner.op.key, &broken, owner.exec.now_ms));
    CU_ASSERT_EQUAL(run(&owner, OP_LLEN, ""), OP_INVALID);
    owner_close(&owner);
}

static void samples_are_distinct_and_even(void) {
    enum {
        TOTAL = 200,
        MEAN = 1000,
    };
    struct rng rng = {unit_seed()};
    for (size_t count = 5; count <= 100; count *= 20) {
        unsigned drawn[TOTAL] = {0};
        bool ascends = true;
        for (size_t round = 0; round < MEAN * TOTAL / count; round++) {
            uint32_t *ranks = sample_ranks(&rng, TOTAL, count);
            for (size_t i = 0; i < count; i++) {
                ascends &= ranks[i] < TOTAL && (!i || ranks[i - 1] < ranks[i]);
                drawn[ranks[i] % TOTAL]++;
            }
            free(ranks);
        }
        for (size_t i = 0; i < TOTAL; i++) {
            CU_ASSERT(ascends && drawn[i] > MEAN * 0.8 && drawn[i] < MEAN * 1.2);
        }
    }
}

UNIT_MAIN("collection operations", UNIT(one_request_for_room_is_enough_and_changes_nothing),
          UNIT(a_full_node_refuses_additions_and_takes_removals),
          UNIT(the_copies_get_only_what_changed),
          UNIT(a_read_of_an_absent_key_is_a_miss_with_a_reply), UNIT(a_peers_arguments_are_checked),
          UNIT(samples_are_distinct_and_even))
