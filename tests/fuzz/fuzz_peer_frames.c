// Feeds frames to one of two nodes that share a cluster. An input is a series of steps: a byte that
// says what to do, a byte for the length, and that many bytes.
#include "common/log.h"
#include "common/util.h"
#include "tests/fuzz/harness.h"
#include "tests/unit/cluster/pair.h"

enum {
    SIDE = 1,
    RAW = 2,        // the bytes go on the link as they are, not inside a frame
    FORWARDING = 4, // an operation is in flight, for a result to answer
    SLOW = 8,
    MAX_STEPS = 16,
};

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    log_configure(LOG_LEVEL_OFF, false);
    struct pair pair;
    struct op ops[MAX_STEPS] = {0};
    pair_start(&pair);
    struct bytes input = bytes_of(data, size);
    for (size_t step = 0; step < MAX_STEPS && input.size >= 2; step++) {
        uint8_t how = input.data[0];
        struct bytes part = bytes_of(input.data + 2, MIN_OF(input.data[1], input.size - 2));
        input = bytes_after(input, part.size + 2);
        struct side *side = &pair.sides[how & SIDE];
        if (how & RAW) {
            buf_append_bytes(&side->inbox, part);
        } else {
            pair_inject(side, part);
        }
        if (how & FORWARDING) {
            ops[step] =
                (struct op){.kind = OP_GET, .key = {.bytes = part}, .options = OP_WANT_VALUE};
            pair_submit(side, &ops[step]);
        }
        pair_run(&pair, how & SLOW ? 600 : 3, how & SLOW ? 100 : 1);
    }
    pair_stop(&pair);
    for (size_t step = 0; step < MAX_STEPS; step++) {
        op_release(&ops[step]);
    }
    return 0;
}
