// Finds an operation's key, tests its conditions, and hands it to its row.
#include "server/command/key.h"

#include "server/command/access.h"
#include "server/command/op_table.h"

bool key_accept(struct exec *exec, struct op *op, const struct item *item, uint32_t conditions) {
    bool wants_value = op->options & OP_WANT_VALUE;
    op->result.bits = OP_FOUND | (uint32_t)item->type << OP_TYPE_SHIFT;
    exec_describe(op, item);
    if (item->type && (wants_value || op_row(op)->strings_only)) {
        op->result.status = OP_WRONG_TYPE;
        return false;
    }
    if (wants_value && !exec_return_value(exec, op, item->value)) {
        return false;
    }
    if (conditions & OP_IF_ABSENT) {
        op->result.status = OP_EXISTS;
    } else if (conditions & OP_IF_VERSION && op->version != op_version_of(op, item)) {
        op->result.status = OP_CONFLICT;
    }
    return op->result.status == OP_OK;
}

void key_create(struct exec *exec, struct op *op) {
    if (op->options & (OP_IF_PRESENT | OP_IF_VERSION)) {
        op->result.status = OP_MISS;
        return;
    }
    struct item empty = {
        .value = bytes_of_text(""), .expire_ms = op->expire_ms, .flags = op->flags};
    op_row(op)->present(exec, op, &empty);
}

void key_run_absent(struct exec *exec, struct op *op) {
    const struct op_row *row = op_row(op);
    uint64_t version_before = *exec->version;
    op->result.version = *exec->absent_version;
    if (row->absent) {
        row->absent(exec, op);
    } else {
        op->result.status = OP_MISS;
    }
    // A copy may still have what the owner evicted. If the owner failed now, that value would come
    // back after a write that was told there is none. So the copies must drop the key too.
    bool replicated = *exec->version != version_before;
    if (op_changes_data(op) && !replicated && op->result.status != OP_NEEDS_ROOM) {
        exec_replicate_absence(exec, op);
    }
}

void key_run(struct exec *exec, struct op *op) {
    struct item item;
    if (!exec_read(exec, op, &item)) {
        key_run_absent(exec, op);
    } else if (key_accept(exec, op, &item, op->options) && op_row(op)->present) {
        op_row(op)->present(exec, op, &item);
    }
}
