// Copies of a transaction's messages.
#include "server/cluster/route/postponed.h"

enum op_status postponed_add(struct postponed *postponed, const struct op *ops, size_t count) {
    for (const struct op *op = ops; op < ops + count; op++) {
        if (op->kind != OP_PUBLISH) {
            continue;
        }
        if (postponed->ops.size + postponed->bytes.size > OP_MAX_REPLY_BYTES) {
            return OP_TOO_MANY_MESSAGES;
        }
        struct op copy = {.kind = OP_PUBLISH,
                          .key.bytes.size = op->key.bytes.size,
                          .value.size = op->value.size,
                          .number = op->number};
        buf_append(&postponed->ops, &copy, sizeof copy);
        buf_append_bytes(&postponed->bytes, op->key.bytes);
        buf_append_bytes(&postponed->bytes, op->value);
    }
    return postponed->ops.failed || postponed->bytes.failed ? OP_NO_MEMORY : OP_OK;
}

static void set_options(struct op *ops, size_t count, uint32_t options) {
    for (struct op *op = ops; op < ops + count; op++) {
        op->options = op->kind == OP_PUBLISH ? options : op->options;
    }
}

void postponed_submit(struct coordinator *coordinator, struct op *ops, size_t count, bool keeps) {
    set_options(ops, count, OP_PEEK);
    coordinator_submit(coordinator, ops, count, keeps);
    set_options(ops, count, 0);
}

bool postponed_publish(struct postponed *postponed, struct coordinator *coordinator) {
    struct op *ops = (struct op *)postponed->ops.data;
    size_t count = postponed->ops.size / sizeof *ops;
    struct bytes rest = buf_bytes(&postponed->bytes);
    for (size_t i = 0; i < count; i++) {
        ops[i].key.bytes.data = rest.data;
        rest = bytes_after(rest, ops[i].key.bytes.size);
        ops[i].value.data = rest.data;
        rest = bytes_after(rest, ops[i].value.size);
    }
    coordinator_submit(coordinator, ops, count, false);
    bool all_went = true;
    for (size_t i = 0; i < count; i++) {
        all_went &= ops[i].result.status == OP_OK;
    }
    return all_went;
}

void postponed_free(struct postponed *postponed) {
    buf_free(&postponed->ops);
    buf_free(&postponed->bytes);
}
