// Checks an operation against its row, and runs it.
#include "server/command/exec.h"

#include "server/command/key.h"
#include "server/command/op_table.h"

void exec_op(struct exec *exec, struct op *op) {
    const struct op_row *row = op_row(op);
    op_release(op);
    op->result = (struct op_result){.status = OP_OK};
    if (op->key.db >= STORE_DATABASES || op->key.bytes.size > STORE_MAX_KEY_BYTES) {
        op->result.status = OP_INVALID;
    } else if (!row->run || op->options & ~(row->options | OP_ANY_KIND_OPTIONS)) {
        // An option from a later release may be a condition, so it is not safe to ignore.
        op->result.status = OP_UNSUPPORTED;
    } else if (exec->is_upgrading && (op_is_new(op) || op->options & OP_SET_CAS)) {
        op->result.status = OP_UPGRADING;
    } else {
        row->run(exec, op);
    }
}

bool exec_takes_glance(const struct op *op) {
    return !op_row(op)->writes && op_row(op)->run == key_run;
}
