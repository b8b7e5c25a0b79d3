// Channels between two real nodes: broken links, late answers and bad frames.
#include "common/util.h"
#include "server/cluster/link/channel.h"
#include "server/cluster/link/progress.h"
#include "tests/unit/cluster/pair.h"
#include "tests/unit/unit.h"

static struct op increment(const struct side *owner) {
    return (struct op){.kind = OP_INCR, .key = {.bytes = pair_key_of(owner)}, .number = 1};
}

// Increments side 1's key through side 0, and returns the count.
static int64_t count_once(struct pair *pair) {
    struct op op = increment(&pair->sides[1]);
    unsigned answers = pair->sides[0].answers;
    pair_submit(&pair->sides[0], &op);
    pair_run(pair, 500, 5);
    CU_ASSERT_EQUAL_FATAL(pair->sides[0].answers, answers + 1);
    CU_ASSERT_EQUAL(op.result.status, OP_OK);
    op_release(&op);
    return op.result.number;
}

static void a_write_runs_once_wherever_its_link_breaks(void) {
    struct pair pair;
    pair_start(&pair);
    CU_ASSERT_TRUE_FATAL(pair_settled(&pair));
    for (int64_t turns = 0; turns < 4; turns++) {
        struct op op = increment(&pair.sides[1]);
        pair_submit(&pair.sides[0], &op);
        pair_run(&pair, turns, 1);
        pair_cut(&pair);
        pair_run(&pair, 500, 5);
        CU_ASSERT_EQUAL(op.result.status, OP_OK);
        CU_ASSERT_EQUAL(op.result.number, turns + 1);
        op_release(&op);
    }
    pair_stop(&pair);
}

// Each fills the channel on which its node would copy the other, and answer it. Being too large for
// these nodes is an answer that only the owner's store gives, so it shows that neither was bounced.
static void large_writes_that_cross_are_not_sent_again(void) {
    struct pair pair;
    pair_start(&pair);
    size_t size = CHANNEL_BACKLOG_BYTES + 1;
    uint8_t *value = must_calloc(1, size);
    char keys[2][16];
    struct op ops[2];
    for (unsigned i = 0; i < 2; i++) {
        struct bytes key = pair_key_of(&pair.sides[1 - i]);
        ops[i] =
            (struct op){.kind = OP_SET,
                        .key = {.bytes = bytes_of(memcpy(keys[i], key.data, key.size), key.size)},
                        .value = bytes_of(value, size),
                        .limit_bytes = size};
    }
    pair_submit(&pair.sides[0], &ops[0]);
    pair_submit(&pair.sides[1], &ops[1]);
    pair_run(&pair, 2, 1);
    CU_ASSERT(ops[0].result.status == OP_TOO_LARGE && ops[1].result.status == OP_TOO_LARGE);
    pair_run(&pair, 500, 5);
    pair_stop(&pair);
    free(value);
}

// A malformed frame makes the session start afresh, which loses whatever was in flight.
static void a_write_runs_once_wherever_its_session_ends(void) {
    static const uint8_t malformed[] = {0x3a, 1, 0xff};
    struct pair pair;
    pair_start(&pair);
    int64_t counts[2] = {0};
    for (unsigned i = 0; i < 16; i++) {
        unsigned owner = i & 1;
        struct op op = increment(&pair.sides[owner]);
        if (i >> 2 == 0) {
            pair_inject(&pair.sides[i >> 1 & 1], bytes_of(malformed, sizeof malformed));
        }
        pair_submit(&pair.sides[0], &op);
        if (i >> 2 > 0) {
            pair_run(&pair, (i >> 2) - 1, 1);
            pair_inject(&pair.sides[i >> 1 & 1], bytes_of(malformed, sizeof malformed));
        }
        pair_run(&pair, 1500, 5);
        CU_ASSERT_EQUAL(op.result.status, OP_OK);
        CU_ASSERT_EQUAL(op.result.number, ++counts[owner]);
        op_release(&op);
    }
    pair_stop(&pair);
}

static void a_write_waits_for_its_copy(void) {
    struct pair pair;
    pair_start(&pair);
    pair.stalled = true;
    struct op op = increment(&pair.sides[0]);
    pair_submit(&pair.sides[0], &op);
    pair_run(&pair, 900, 10);
    CU_ASSERT_EQUAL(pair.sides[0].answers, 0);
    pair.stalled = false;
    pair_run(&pair, 20, 10);
    CU_ASSERT_EQUAL(pair.sides[0].answers, 1);
    CU_ASSERT_EQUAL(op.result.status, OP_OK);
    pair_stop(&pair);
}

static void a_failed_condition_waits_for_no_lazy_acknowledgement(void) {
    struct pair pair;
    pair_start(&pair);
    CU_ASSERT_EQUAL(count_once(&pair), 1);
    struct op read = {.kind = OP_GET, .key = {.bytes = pair_key_of(&pair.sides[1])}};
    pair_submit(&pair.sides[0], &read);
    pair_run(&pair, 2, 1);
    struct op add = {.kind = OP_SET, .key = {.bytes = read.key.bytes}, .options = OP_IF_ABSENT};
    pair_submit(&pair.sides[1], &add);
    CU_ASSERT_EQUAL(pair.sides[1].answers, 1);
    CU_ASSERT_EQUAL(add.result.status, OP_EXISTS);
    pair_stop(&pair);
}

static void a_transaction_sends_each_key_once(void) {
    enum {
        APPENDS = 100,
        PIECE_BYTES = 150
    };
    static const uint8_t piece[PIECE_BYTES];
    static struct op ops[APPENDS];
    struct pair pair;
    pair_start(&pair);
    pair_run(&pair, 100, 10);
    for (size_t i = 0; i < APPENDS; i++) {
        ops[i] = (struct op){.kind = OP_APPEND,
                             .key = {.bytes = pair_key_of(&pair.sides[0])},
                             .value = bytes_of(piece, PIECE_BYTES)};
    }
    ops[0].group_rest = APPENDS - 1;
    pair_submit(&pair.sides[0], ops);
    CU_ASSERT_EQUAL(ops[APPENDS - 1].result.number, APPENDS * PIECE_BYTES);
    CU_ASSERT_EQUAL(pair.sides[1].inbox.size / (APPENDS * PIECE_BYTES), 1);
    pair_run(&pair, 2, 1);
    CU_ASSERT_EQUAL(pair.sides[0].answers, 1);
    pair_stop(&pair);
}

static void a_late_answer_goes_to_no_other_request(void) {
    struct pair pair;
    pair_start(&pair);
    pair.stalled = true;
    struct op late = increment(&pair.sides[1]);
    pair_submit(&pair.sides[0], &late);
    pair_run(&pair, PAIR_TIMEOUT_MS + 200, 50);
    CU_ASSERT_EQUAL(late.result.status, OP_OUTCOME_UNKNOWN);
    pair.stalled = false;
    pair_run(&pair, 3000, 10);
    CU_ASSERT_EQUAL(count_once(&pair), 2);
    CU_ASSERT_EQUAL(pair.sides[0].answers, 2);
    pair_stop(&pair);
}

static void unknown_fields_and_kinds_are_skipped(void) {
    static const uint8_t messages[] = {
        0xa2, 0x06, 2,    'h',  'i',     // Frame field 100
        0x3a, 3,    0xa2, 0x06, 0,       // a Coordination of an unknown kind
        0x32, 4,    0x08, 99,   0x78, 1, // a Record of kind 99, with a field 15
    };
    struct pair pair;
    pair_start(&pair);
    pair_inject(&pair.sides[1], bytes_of(messages, sizeof messages));
    CU_ASSERT_EQUAL(count_once(&pair), 1);
    CU_ASSERT_EQUAL(pair.sides[1].closes, 0);
    pair_stop(&pair);
}

static void a_malformed_frame_restarts_the_session_and_loses_nothing(void) {
    static const struct {
        uint8_t data[12];
        size_t size;
    } frames[] = {
        {{0x22, 0x7f, 1}, 3},                            // an Op longer than the frame
        {{0x22, 4, 0x10, 1, 0x18, 99}, 6},               // a slot that does not exist
        {{0x22, 4, 0x10, 1, 0x30, 16}, 6},               // a database that does not
        {{0x22, 6, 0x78, 0xff, 0xff, 0xff, 0xff, 7}, 8}, // a huge group with no members
        {{0x32, 2, 0x10, 99}, 4},                        // a Record for no slot
        {{0x3a, 2, 0x0a, 0}, 4},                         // a Report with no round
        {{0x3a, 1, 0xff}, 3},
    };
    struct pair pair;
    pair_start(&pair);
    for (size_t i = 0; i < COUNT_OF(frames); i++) {
        unsigned closes = pair.sides[1].closes;
        pair_inject(&pair.sides[1], bytes_of(frames[i].data, frames[i].size));
        pair_run(&pair, 1000, 5);
        CU_ASSERT_TRUE(pair.sides[1].closes > closes);
        CU_ASSERT_TRUE(pair_settled(&pair));
        CU_ASSERT_EQUAL(count_once(&pair), (int64_t)i + 1);
    }
    pair_stop(&pair);
}

static void an_oversized_frame_closes_the_link(void) {
    struct pair pair;
    pair_start(&pair);
    pair_run(&pair, 100, 10);
    buf_append(&pair.sides[1].inbox, "\xff\xff\xff\xff", FRAME_LENGTH_BYTES);
    CU_ASSERT_EQUAL(count_once(&pair), 1);
    CU_ASSERT_EQUAL(pair.sides[1].closes, 1);
    pair_stop(&pair);
}

static void only_part_of_a_large_frame_excuses_a_missing_acknowledgement(void) {
    struct channel channel = {.progress.waiting_since_ms = 1};
    progress_note_partial_input(&channel, 40);
    CU_ASSERT_EQUAL(channel.progress.waiting_since_ms, 1);
    progress_note_partial_input(&channel, 1 << 20);
    CU_ASSERT_EQUAL(channel.progress.waiting_since_ms, 0);
}

UNIT_MAIN("link", UNIT(a_write_runs_once_wherever_its_link_breaks),
          UNIT(large_writes_that_cross_are_not_sent_again),
          UNIT(a_write_runs_once_wherever_its_session_ends), UNIT(a_write_waits_for_its_copy),
          UNIT(only_part_of_a_large_frame_excuses_a_missing_acknowledgement),
          UNIT(a_failed_condition_waits_for_no_lazy_acknowledgement),
          UNIT(a_transaction_sends_each_key_once), UNIT(a_late_answer_goes_to_no_other_request),
          UNIT(unknown_fields_and_kinds_are_skipped),
          UNIT(a_malformed_frame_restarts_the_session_and_loses_nothing),
          UNIT(an_oversized_frame_closes_the_link))
