// The operations on strings: whole values, parts of them, and counters.
#include "common/util.h"
#include "server/command/access.h"
#include "server/command/handlers.h"
#include "server/command/key.h"
#include "server/command/number.h"

#include <math.h>

void string_get_range(struct exec *exec, struct op *op, struct item *item) {
    int64_t size = (int64_t)item->value.size;
    int64_t first = op->number < 0 ? MAX_OF(op->number + size, 0) : op->number;
    int64_t last = op->extra < 0 ? MAX_OF(op->extra + size, 0) : op->extra;
    last = MIN_OF(last, size - 1);
    // As in Redis, two negative ends in the wrong order give nothing, even if both come to 0.
    bool backwards = op->number < 0 && op->extra < op->number;
    if (first <= last && !backwards) {
        exec_return_value(exec, op, bytes_of(item->value.data + first, (size_t)(last - first + 1)));
    }
}

void string_set(struct exec *exec, struct op *op, struct item *old) {
    bool keep = old && op->options & OP_KEEP_EXPIRY;
    struct item item = {
        .value = op->value, .flags = op->flags, .expire_ms = keep ? old->expire_ms : op->expire_ms};
    exec_write(exec, op, &item);
}

void string_run_set(struct exec *exec, struct op *op) {
    // With no option, nothing depends on the old item, and looking it up would cost a cache miss.
    if (op->options) {
        key_run(exec, op);
    } else {
        string_set(exec, op, NULL);
    }
}

static bool write_value(struct exec *exec, struct op *op, struct item *item, struct bytes value) {
    item->value = value;
    item->state = 0;
    return exec_write(exec, op, item);
}

void string_incr(struct exec *exec, struct op *op, struct item *item) {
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
    if (write_value(exec, op, item, number_format_integer(text, sum))) {
        op->result.number = sum;
    }
}

void string_incr_float(struct exec *exec, struct op *op, struct item *item) {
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

void string_append(struct exec *exec, struct op *op, struct item *item) {
    if (op->extra != OP_APPEND_FOR_MEMCACHED ||
        exec_fits_memcached(exec, op, item->value.size + op->value.size)) {
        exec_splice(exec, op, item, item->value.size, op->value);
    }
}

void string_set_range(struct exec *exec, struct op *op, struct item *item) {
    if (op->number < 0) {
        op->result.status = OP_INVALID;
    } else if (op->value.size) {
        exec_splice(exec, op, item, MIN_OF((uint64_t)op->number, exec->max_value_bytes), op->value);
    }
}
