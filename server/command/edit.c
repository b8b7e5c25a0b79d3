// Counters, and changes to part of a value.
#include "server/command/edit.h"

#include "common/util.h"
#include "server/command/access.h"
#include "server/command/number.h"

#include <math.h>

static bool write_value(struct exec *exec, struct op *op, struct item *item, struct bytes value) {
    item->value = value;
    item->state = 0;
    return exec_write(exec, op, item);
}

void edit_incr(struct exec *exec, struct op *op, struct item *item) {
    int64_t sum = 0;
    if (op->result.bits & OP_FOUND && !number_parse_integer(item->value, &sum)) {
        op->result.status = OP_NOT_A_NUMBER;
        return;
    }
    if (__builtin_add_overflow(sum, op->number, &sum)) {
        op->result.status = OP_OVERFLOW;
        return;
    }
    uint8_t text[NUMBER_INTEGER_BYTES];
    size_t size = (size_t)(number_put_integer(text, sum) - text);
    if (write_value(exec, op, item, bytes_of(text, size))) {
        op->result.number = sum;
    }
}

void edit_incr_float(struct exec *exec, struct op *op, struct item *item) {
    long double old = 0;
    long double step = 0;
    if ((op->result.bits & OP_FOUND && !number_parse_float(item->value, &old)) ||
        !number_parse_float(op->value, &step)) {
        op->result.status = OP_NOT_A_NUMBER;
        return;
    }
    if (!isfinite(old + step)) {
        op->result.status = OP_OVERFLOW;
        return;
    }
    char room[NUMBER_FLOAT_BYTES];
    struct bytes text = number_format_float(room, old + step);
    if (exec_return_value(exec, op, text)) {
        write_value(exec, op, item, text);
    }
}

static void write_at(struct exec *exec, struct op *op, struct item *item, size_t offset) {
    struct bytes old = item->value;
    size_t size = MAX_OF(old.size, offset + op->value.size);
    if (!exec_fits(exec, op, size)) {
        return;
    }
    uint8_t *value = calloc(1, size + 1);
    if (!value) {
        op->result.status = OP_NO_MEMORY;
        return;
    }
    memcpy(value, old.data, old.size);
    if (op->value.size) {
        memcpy(value + offset, op->value.data, op->value.size);
    }
    write_value(exec, op, item, bytes_of(value, size));
    free(value);
}

void edit_append(struct exec *exec, struct op *op, struct item *item) {
    write_at(exec, op, item, item->value.size);
}

void edit_set_range(struct exec *exec, struct op *op, struct item *item) {
    if (op->number < 0) {
        op->result.status = OP_INVALID;
    } else if (op->value.size) {
        write_at(exec, op, item, MIN_OF((uint64_t)op->number, exec->max_value_bytes));
    }
}
