// An outcome is one Result of peer.proto for each operation. Another node may read it, with another
// clock, so its expiry times count from when the write ran.
#include "server/cluster/route/outcome.h"

#include "common/util.h"
#include "server/cluster/route/group.h"
#include "server/cluster/route/serve.h"

enum {
    KEEP_BYTES = 64 * 1024,
    // Beyond a usual value. A receipt is copied several times on its way to the copies, which for
    // tens of megabytes would get the owner set aside, and then the copy that runs the write in its
    // place.
    MOST_EXTRA_BYTES = 4 * 1024 * 1024,
};

struct bytes outcome_encode(struct router *router, const struct op *op) {
    struct buf *outcome = &router->outcome;
    buf_reset(outcome, KEEP_BYTES);
    size_t value_bytes = 0;
    for (size_t i = 0; i <= op->group_rest; i++) {
        value_bytes += op[i].result.value.size;
    }
    if (value_bytes > router->turn->config->usual_value_bytes + MOST_EXTRA_BYTES) {
        return bytes_of(NULL, 0);
    }
    for (size_t i = 0; i <= op->group_rest; i++) {
        struct op_result result = op[i].result;
        if (result.expire_ms > 0) {
            result.expire_ms = MAX_OF(result.expire_ms - router->turn->now_ms, 1);
        }
        uint8_t *at = buf_reserve(outcome, result.value.size + MESSAGE_OVERHEAD_BYTES);
        if (!at) {
            return bytes_of(NULL, 0);
        }
        outcome->size += (size_t)(codec_put_result(at, &result, (struct result_envelope){0}) - at);
    }
    return buf_bytes(outcome);
}

void outcome_decode(struct router *router, const struct receipt *receipt, struct op *op) {
    struct wire_reader reader = wire_read(receipt->outcome);
    for (size_t i = 0; i <= op->group_rest; i++) {
        struct bytes input;
        struct op_result result;
        struct result_envelope envelope;
        if (!frame_next_is(&reader, FRAME_RESULT, &input) ||
            !codec_get_result(input, &result, &envelope)) {
            group_set_status(op, OP_OUTCOME_UNKNOWN);
            return;
        }
        if (result.expire_ms > 0) {
            result.expire_ms = MIN_OF(result.expire_ms, INT64_MAX - MAX_OF(receipt->ran_ms, 0));
            result.expire_ms += receipt->ran_ms;
        }
        op_release(&op[i]);
        op[i].result = result;
        serve_keep_value(router, &op[i], result.value);
    }
}
