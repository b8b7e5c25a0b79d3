// A value above the usual size excuses lateness, but only for a while after it was handled.
#include "server/cluster/node_private.h"
#include "tests/unit/cluster/pair.h"
#include "tests/unit/unit.h"

enum {
    VALUE_BYTES = 512 * 1024,
    VALUE_MS = 8, // at 64 MiB a second
};

static int64_t excused_ms(const struct pair *pair, unsigned side) {
    struct vitals vitals;
    node_read_vitals(pair->sides[side].node, pair->now_ms, &vitals);
    return vitals.excused_ms;
}

static void run_on_owner(struct pair *pair, struct op op) {
    op.key.bytes = pair_key_of(&pair->sides[0]);
    unsigned answers = pair->sides[0].answers;
    pair_submit(&pair->sides[0], &op);
    pair_run(pair, 100, 5);
    CU_ASSERT(pair->sides[0].answers == answers + 1 && op.result.status == OP_OK);
    op_release(&op);
}

static void let_it_lapse(struct pair *pair) {
    for (int second = 0; second < 11; second++) {
        pair_run(pair, 1000, 100);
        (void)excused_ms(pair, 0), (void)excused_ms(pair, 1);
    }
    CU_ASSERT(excused_ms(pair, 0) == 0 && excused_ms(pair, 1) == 0);
}

static void only_nodes_that_handle_a_large_value_are_excused(void) {
    static const uint8_t value[VALUE_BYTES];
    struct pair pair;
    pair_start(&pair);
    for (unsigned side = 0; side < 2; side++) {
        pair.sides[side].node->config.max_value_bytes = (size_t)64 * VALUE_BYTES;
    }
    run_on_owner(&pair, (struct op){.kind = OP_SET, .value = bytes_of(value, 1000)});
    CU_ASSERT(excused_ms(&pair, 0) == 0 && excused_ms(&pair, 1) == 0);
    run_on_owner(&pair, (struct op){.kind = OP_SET, .value = bytes_of(value, sizeof value)});
    CU_ASSERT(excused_ms(&pair, 0) == VALUE_MS && excused_ms(&pair, 1) == VALUE_MS);
    let_it_lapse(&pair);
    run_on_owner(&pair, (struct op){.kind = OP_GET, .options = OP_WANT_VALUE});
    CU_ASSERT(excused_ms(&pair, 0) == VALUE_MS && excused_ms(&pair, 1) == 0);
    pair_stop(&pair);
}

UNIT_MAIN("vitals", UNIT(only_nodes_that_handle_a_large_value_are_excused))
