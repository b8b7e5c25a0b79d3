// Turns the commands on values into operations.
#include "server/protocol/resp/handlers.h"

void resp_get(struct command *command) {
    command_op(command, OP_GET, OP_WANT_VALUE);
}

void resp_getdel(struct command *command) {
    command_op(command, OP_DELETE, OP_WANT_VALUE);
}

void resp_mget(struct command *command) {
    command_each_key(command, OP_GET, OP_WANT_VALUE);
}

void resp_getrange(struct command *command) {
    int64_t first = 0;
    int64_t last = 0;
    if (!command_integer(command, 2, &first) || !command_integer(command, 3, &last)) {
        return;
    }
    struct op *op = command_op(command, OP_GET_RANGE, 0);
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
static bool read_modifiers(const struct command *command, size_t first, bool for_set,
                           struct modifiers *read) {
    for (size_t i = first; i < command->count; i++) {
        struct bytes word = command->args[i];
        enum expiry_form form;
        if (expiry_option(word, &form) && i + 1 < command->count &&
            (!read->time || form == read->form)) {
            read->form = form;
            read->time = &command->args[++i];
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

static void write_op(struct command *command, enum op_kind kind, uint32_t options,
                     struct bytes value, int64_t expire_ms) {
    struct op *op = command_op(command, kind, options);
    if (op) {
        op->value = value;
        op->expire_ms = expire_ms;
    }
}

static void set_expiring(struct command *command, uint32_t options, struct bytes value,
                         struct bytes time, enum expiry_form form) {
    int64_t expire_ms = 0;
    enum expiry_problem problem = expiry_parse(command->session, time, form, true, &expire_ms);
    if (problem) {
        expiry_put_problem(command_out(command), problem, command->spec->name);
    } else {
        write_op(command, OP_SET, options, value, expire_ms);
    }
}

void resp_set(struct command *command) {
    struct modifiers read = {0};
    if (!read_modifiers(command, 3, true, &read)) {
        command_syntax_error(command);
    } else if (read.time) {
        set_expiring(command, read.options, command->args[2], *read.time, read.form);
    } else {
        uint32_t options = read.options | (read.timeless ? OP_KEEP_EXPIRY : 0);
        write_op(command, OP_SET, options, command->args[2], 0);
    }
}

void resp_set_with(struct command *command) {
    write_op(command, OP_SET, (uint32_t)command->spec->variant, command->args[2], 0);
}

void resp_setex(struct command *command) {
    set_expiring(command, 0, command->args[3], command->args[2],
                 (enum expiry_form)command->spec->variant);
}

void resp_getex(struct command *command) {
    struct modifiers read = {0};
    if (!read_modifiers(command, 2, false, &read)) {
        command_syntax_error(command);
        return;
    }
    int64_t expire_ms = 0;
    enum expiry_problem problem =
        read.time ? expiry_parse(command->session, *read.time, read.form, true, &expire_ms)
                  : EXPIRY_FINE;
    if (read.timeless || expire_ms) {
        uint32_t options = OP_WANT_VALUE | (read.timeless ? OP_TOUCH_IF_EXPIRING : 0);
        write_op(command, OP_TOUCH, options, bytes_of(NULL, 0), expire_ms);
    } else if (command_op(command, OP_GET, problem ? 0 : OP_WANT_VALUE)) {
        // Redis objects to a wrong time only if the key exists.
        command->request->words[WORD_DETAIL] = problem;
    }
}

// Checks what would otherwise leave some of the pairs stored and others not.
static bool check_pairs(struct command *command) {
    if (command->count % 2 == 0) {
        command_arity_error(command);
        return false;
    }
    for (size_t i = 2; i < command->count; i += 2) {
        if (command->args[i].size > command->session->server->options->max_value_bytes) {
            resp_put_failure(command_out(command), &(struct op){.result.status = OP_TOO_LARGE},
                             false);
            return false;
        }
    }
    return true;
}

static void aim_pairs(const struct command *command, struct op *ops) {
    for (size_t i = 0; i < command->count / 2; i++) {
        command_aim(command, &ops[i], OP_SET, command->args[1 + 2 * i]);
        ops[i].value = command->args[2 + 2 * i];
    }
}

void resp_mset(struct command *command) {
    struct op *ops = check_pairs(command) ? command_ops(command, command->count / 2) : NULL;
    if (ops) {
        aim_pairs(command, ops);
        command_group_if_possible(ops, command->count / 2);
    }
}

void resp_msetnx(struct command *command) {
    size_t pairs = command->count / 2;
    struct op *ops = check_pairs(command) ? command_ops(command, 2 * pairs) : NULL;
    if (!ops) {
        return;
    }
    for (size_t i = 0; i < pairs; i++) {
        command_aim(command, &ops[i], OP_CHECK, command->args[1 + 2 * i]);
        ops[i].options = OP_IF_ABSENT | OP_PEEK;
        ops[i].number = (int64_t)(2 * pairs - i - 1);
    }
    aim_pairs(command, ops + pairs);
    ops[0].group_rest = (uint32_t)(2 * pairs - 1);
    command_keep_order(command);
}

void resp_append(struct command *command) {
    write_op(command, OP_APPEND, 0, command->args[2], 0);
}

void resp_setrange(struct command *command) {
    int64_t offset = 0;
    if (!command_integer(command, 2, &offset)) {
        return;
    }
    if (offset < 0) {
        command_error(command, "ERR offset is out of range");
        return;
    }
    struct op *op = command_op(command, OP_SET_RANGE, 0);
    if (op) {
        op->number = offset;
        op->value = command->args[3];
    }
}

void resp_incr(struct command *command) {
    int64_t step = 1;
    if (command->count == 3 && !command_integer(command, 2, &step)) {
        return;
    }
    if (__builtin_mul_overflow(step, command->spec->variant, &step)) {
        command_error(command, "ERR decrement would overflow");
        return;
    }
    struct op *op = command_op(command, OP_INCR, 0);
    if (op) {
        op->number = step;
    }
}

void resp_incrbyfloat(struct command *command) {
    write_op(command, OP_INCR_FLOAT, 0, command->args[2], 0);
}
