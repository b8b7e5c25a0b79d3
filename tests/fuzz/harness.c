// Runs a fuzzer's input through a client protocol, whole and split.
#include "tests/fuzz/harness.h"

#include "common/rng.h"
#include "common/text.h"
#include "common/util.h"
#include "tests/unit/protocol/rig.h"

#include <stdio.h>
#include <xxhash.h>

// A small --max-value lets short inputs pass it.
static const char *const flags[] = {"--memory", "8mb", "--max-value", "1024", "--redis-cluster-api",
                                    NULL};

static void converse(const struct protocol *protocol, struct bytes input, const char *password,
                     struct rng *splitter, struct buf *replies) {
    struct rig *rig = rig_new_folded(flags, password, 16);
    struct rig_client *client = rig_connect(rig, protocol);
    while (input.size > 0) {
        size_t size = input.size;
        if (splitter) {
            size_t piece = 1 + rng_below(splitter, 1U << rng_below(splitter, 8));
            size = MIN_OF(size, piece);
        }
        buf_append_bytes(replies, rig_send(client, bytes_of(input.data, size)));
        input = bytes_after(input, size);
    }
    buf_append_bytes(replies, rig_end(client));
    if (!rig_is_closed(client)) {
        (void)fputs("the session is stuck after the end of its input\n", stderr);
        abort();
    }
    rig_free(rig);
}

static void report_difference(struct bytes whole, struct bytes split) {
    size_t same = 0;
    while (same < whole.size && same < split.size && whole.data[same] == split.data[same]) {
        same++;
    }
    size_t from = same - MIN_OF(same, 40);
    (void)fprintf(stderr, "the replies differ at byte %zu\nwhole: %s\nsplit: %s\n", same,
                  TEXT_SHOWN(bytes_after(whole, from)), TEXT_SHOWN(bytes_after(split, from)));
}

// An invalidation is no reply: where it comes among the replies depends on when the input does.
static bool has_invalidation(struct bytes replies) {
    return memmem(replies.data, replies.size, "invalidate\r\n", strlen("invalidate\r\n")) != NULL;
}

void fuzz_protocol(const struct protocol *protocol, struct bytes input, const char *password) {
    log_configure(LOG_LEVEL_ERROR, false);
    struct rng splitter = {XXH3_64bits(input.data, input.size)};
    struct buf whole = {.data = must_calloc(1, 1), .capacity = 1};
    struct buf split = {.data = must_calloc(1, 1), .capacity = 1};
    converse(protocol, input, password, NULL, &whole);
    converse(protocol, input, password, &splitter, &split);
    if (!bytes_equal(buf_bytes(&whole), buf_bytes(&split)) &&
        !has_invalidation(buf_bytes(&whole)) && !has_invalidation(buf_bytes(&split))) {
        report_difference(buf_bytes(&whole), buf_bytes(&split));
        abort();
    }
    buf_free(&whole);
    buf_free(&split);
}
