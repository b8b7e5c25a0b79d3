// Facts about an operation together with its group, which is routed, run and answered as one.
#pragma once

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

// Replaces all its results.
static inline void group_set_status(struct op *op, enum op_status status) {
    for (size_t i = 0; i <= op->group_rest; i++) {
        op_release(&op[i]);
        op[i].result = (struct op_result){.status = status};
    }
}
