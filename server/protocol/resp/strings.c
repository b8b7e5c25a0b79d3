// Turns the commands on values into operations.
#include "server/protocol/resp/handlers.h"

void resp_get(struct call *call) {
    call_op(call, OP_GET, OP_WANT_VALUE);
}

void resp_getdel(struct call *call) {
    call_op(call, OP_DELETE, OP_WANT_VALUE);
}

void resp_mget(struct call *call) {
    call_each_key(call, OP_GET, OP_WANT_VALUE);
}

void resp_getrange(struct call *call) {
    int64_t first = 0;
    int64_t last = 0;
    if (!call_integer(call, 2, &first) || !call_integer(call, 3, &last)) {
        return;
    }
    struct op *op = call_op(call, OP_GET_RANGE, 0);
    if (op) {
        op->number = first;
        op->extra = last;
    }
}

// The options of SET and GETEX.
struct modifiers {
    uint32_t options;
    const struct bytes *time; // NULL for none
    enum expiry_form form;
    bool timeless; // KEEPTTL or PERSIST
};

// Reads the arguments from `first`. As in Redis, an option may be given twice.
static bool read_modifiers(const struct call *call, size_t first, bool for_set,
                           struct modifiers *read) {
    for (size_t i = first; i < call->count; i++) {
        struct bytes word = call->args[i];
        enum expiry_form form;
        if (expiry_option(word, &form) && i + 1 < call->count &&
            (!read->time || form == read->form)) {
            read->form = form;
            read->time = &call->args[++i];
        } else if (resp_word_is(word, for_set ? "keepttl" : "persist")) {
            read->timeless = true;
        } else if (for_set && resp_word_is(word, "nx") && !(read->options & OP_IF_PRESENT)) {
            read->options |= OP_IF_ABSENT;
        } else if (for_set && resp_word_is(word, "xx") && !(read->options & OP_IF_ABSENT)) {
            read->options |= OP_IF_PRESENT;
        } else if (for_set && resp_word_is(word, "get")) {
            read->options |= OP_WANT_VALUE;
        } else {
            return false;
        }
    }
    return !(read->time && read->timeless);
}

static void write_op(struct call *call, enum op_kind kind, uint32_t options, struct bytes value,
                     int64_t expire_ms) {
    struct op *op = call_op(call, kind, options);
    if (op) {
        op->value = value;
        op->expire_ms = expire_ms;
    }
}

static void set_expiring(struct call *call, uint32_t options, struct bytes value, struct bytes time,
                         enum expiry_form form) {
    int64_t expire_ms = 0;
    enum expiry_problem problem = expiry_parse(call->session, time, form, true, &expire_ms);
    if (problem) {
        expiry_put_problem(call_out(call), problem, call->command->name);
    } else {
        write_op(call, OP_SET, options, value, expire_ms);
    }
}

void resp_set(struct call *call) {
    struct modifiers read = {0};
    if (!read_modifiers(call, 3, true, &read)) {
        call_syntax_error(call);
    } else if (read.time) {
        set_expiring(call, read.options, call->args[2], *read.time, read.form);
    } else {
        uint32_t options = read.options | (read.timeless ? OP_KEEP_EXPIRY : 0);
        write_op(call, OP_SET, options, call->args[2], 0);
    }
}

void resp_set_with(struct call *call) {
    write_op(call, OP_SET, (uint32_t)call->command->variant, call->args[2], 0);
}

void resp_setex(struct call *call) {
    set_expiring(call, 0, call->args[3], call->args[2], (enum expiry_form)call->command->variant);
}

void resp_getex(struct call *call) {
    struct modifiers read = {0};
    if (!read_modifiers(call, 2, false, &read)) {
        call_syntax_error(call);
        return;
    }
    int64_t expire_ms = 0;
    enum expiry_problem problem =
        read.time ? expiry_parse(call->session, *read.time, read.form, true, &expire_ms)
                  : EXPIRY_FINE;
    if (read.timeless || expire_ms) {
        uint32_t options = OP_WANT_VALUE | (read.timeless ? OP_TOUCH_IF_EXPIRING : 0);
        write_op(call, OP_TOUCH, options, bytes_of(NULL, 0), expire_ms);
    } else if (call_op(call, OP_GET, problem ? 0 : OP_WANT_VALUE)) {
        // Redis objects to a wrong time only if the key exists.
        call->request->words[WORD_DETAIL] = problem;
    }
}

// Checks what would otherwise leave some of the pairs stored and others not.
static bool check_pairs(struct call *call) {
    if (call->count % 2 == 0) {
        call_arity_error(call);
        return false;
    }
    for (size_t i = 2; i < call->count; i += 2) {
        if (call->args[i].size > call->session->host->options->max_value_bytes) {
            resp_put_failure(call_out(call), &(struct op){.result.status = OP_TOO_LARGE}, false);
            return false;
        }
    }
    return true;
}

static void aim_pairs(const struct call *call, struct op *ops) {
    for (size_t i = 0; i < call->count / 2; i++) {
        call_aim(call, &ops[i], OP_SET, call->args[1 + 2 * i]);
        ops[i].value = call->args[2 + 2 * i];
    }
}

void resp_mset(struct call *call) {
    struct op *ops = check_pairs(call) ? call_ops(call, call->count / 2) : NULL;
    if (ops) {
        aim_pairs(call, ops);
        call_group_if_possible(ops, call->count / 2);
    }
}

void resp_msetnx(struct call *call) {
    size_t pairs = call->count / 2;
    struct op *ops =
        check_pairs(call) && call_require_one_slot(call) ? call_ops(call, 2 * pairs) : NULL;
    if (!ops) {
        return;
    }
    for (size_t i = 0; i < pairs; i++) {
        call_aim(call, &ops[i], OP_CHECK, call->args[1 + 2 * i]);
        ops[i].options = OP_IF_ABSENT | OP_PEEK;
        ops[i].number = (int64_t)(2 * pairs - i - 1);
    }
    aim_pairs(call, ops + pairs);
    ops[0].group_rest = (uint32_t)(2 * pairs - 1);
}

void resp_append(struct call *call) {
    write_op(call, OP_APPEND, 0, call->args[2], 0);
}

void resp_setrange(struct call *call) {
    int64_t offset = 0;
    if (!call_integer(call, 2, &offset)) {
        return;
    }
    if (offset < 0) {
        call_error(call, "ERR offset is out of range");
        return;
    }
    struct op *op = call_op(call, OP_SET_RANGE, 0);
    if (op) {
        op->number = offset;
        op->value = call->args[3];
    }
}

void resp_incr(struct call *call) {
    int64_t step = 1;
    if (call->count == 3 && !call_integer(call, 2, &step)) {
        return;
    }
    if (__builtin_mul_overflow(step, call->command->variant, &step)) {
        call_error(call, "ERR decrement would overflow");
        return;
    }
    struct op *op = call_op(call, OP_INCR, 0);
    if (op) {
        op->number = step;
    }
}

void resp_incrbyfloat(struct call *call) {
    write_op(call, OP_INCR_FLOAT, 0, call->args[2], 0);
}
