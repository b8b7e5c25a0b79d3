// Facts about an operation together with its group, which is routed, run and answered as one.
#pragma once

#include "common/util.h"
#include "server/command/exec.h"
#include "server/command/op_table.h"

static inline bool group_writes(const struct op *op) {
    for (size_t i = 0; i <= op->group_rest; i++) {
        if (op_row(&op[i])->writes) {
            return true;
        }
    }
    return false;
}

static inline bool group_changes_data(const struct op *op) {
    for (size_t i = 0; i <= op->group_rest; i++) {
        if (op_changes_data(&op[i])) {
            return true;
        }
    }
    return false;
}

// Whether it may be sent again when nobody can tell if it has run.
static inline bool group_may_repeat(const struct op *op) {
    return !group_changes_data(op) || (op_repeat(op) == OP_REPEAT_ALONE && !op->group_rest);
}

// What its sender must send again if it is bounced. It may wait behind that much more on a channel,
// or two nodes that forward large values to each other would keep their channels full for ever.
static inline size_t group_resend_bytes(const struct op *op) {
    size_t bytes = 0;
    for (size_t i = 0; i <= op->group_rest; i++) {
        bytes += op[i].value.size;
    }
    return bytes;
}

// Replaces all its results.
static inline void group_set_status(struct op *op, enum op_status status) {
    for (size_t i = 0; i <= op->group_rest; i++) {
        op_release(&op[i]);
        op[i].result = (struct op_result){.status = status};
    }
}

static inline bool group_has(const struct op *op, bool (*test)(const struct op *op)) {
    for (size_t i = 0; i <= op->group_rest; i++) {
        if (test(&op[i])) {
            return true;
        }
    }
    return false;
}

// Runs one operation of a group, unless a failed OP_CHECK has left `skipping` to skip. Returns how
// many are left to skip. What it returns comes out of the room for the whole group.
static inline int64_t group_run_one(struct exec *exec, struct op *op, int64_t skipping) {
    if (skipping > 0) {
        op->result = (struct op_result){.status = OP_SKIPPED};
        return skipping - 1;
    }
    exec_op(exec, op);
    exec->room_bytes -= MIN_OF(exec->room_bytes, op->result.value.size);
    if (op->result.status == OP_NEEDS_ROOM) {
        op->result.status = OP_REPLY_TOO_LARGE;
    }
    return op->kind == OP_CHECK && op->result.status != OP_OK ? op->number : 0;
}
