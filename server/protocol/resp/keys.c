// Turns the commands on keys and their expiry into operations.
#include "server/protocol/resp/handlers.h"

void command_each_key(struct command *command, enum op_kind kind, uint32_t options) {
    size_t count = command->count - 1;
    struct op *ops = command_ops(command, count);
    if (!ops) {
        return;
    }
    for (size_t i = 0; i < count; i++) {
        command_aim(command, &ops[i], kind, command->args[i + 1]);
        ops[i].options = options;
    }
    command_group_if_possible(ops, count);
}

void resp_del(struct command *command) {
    command_each_key(command, OP_DELETE, 0);
}

void resp_look(struct command *command) {
    command_each_key(command, OP_GET, 0);
}

void resp_peek(struct command *command) {
    command_each_key(command, OP_GET, OP_PEEK);
}

static uint32_t expire_condition(struct bytes word) {
    return (resp_word_is(word, "nx") ? OP_TOUCH_IF_LASTING : 0) |
           (resp_word_is(word, "xx") ? OP_TOUCH_IF_EXPIRING : 0) |
           (resp_word_is(word, "gt") ? OP_TOUCH_IF_LATER : 0) |
           (resp_word_is(word, "lt") ? OP_TOUCH_IF_SOONER : 0);
}

void resp_expire(struct command *command) {
    uint32_t options = 0;
    for (size_t i = 3; i < command->count; i++) {
        if (!expire_condition(command->args[i])) {
            command_error(command, "ERR Unsupported option %s", TEXT_SHOWN(command->args[i]));
            return;
        }
        options |= expire_condition(command->args[i]);
    }
    int64_t expire_ms = 0;
    enum expiry_problem problem =
        expiry_parse(command->session, command->args[2], (enum expiry_form)command->spec->variant,
                     false, &expire_ms);
    if (options & OP_TOUCH_IF_LASTING && options != OP_TOUCH_IF_LASTING) {
        command_error(command,
                      "ERR NX and XX, GT or LT options at the same time are not compatible");
    } else if (options & OP_TOUCH_IF_LATER && options & OP_TOUCH_IF_SOONER) {
        command_error(command, "ERR GT and LT options at the same time are not compatible");
    } else if (problem) {
        expiry_put_problem(command_out(command), problem, command->spec->name);
    } else if (command_op(command, OP_TOUCH, options)) {
        command->request->ops->expire_ms = expire_ms;
    }
}

void resp_persist(struct command *command) {
    command_op(command, OP_TOUCH, OP_TOUCH_IF_EXPIRING);
}

void resp_memory_usage(struct command *command) {
    for (size_t i = 3; i < command->count; i += 2) {
        int64_t samples = 0;
        bool is_known = resp_word_is(command->args[i], "samples") && i + 1 < command->count;
        if (is_known && !command_integer(command, i + 1, &samples)) {
            return;
        }
        if (!is_known || samples < 0) {
            command_syntax_error(command);
            return;
        }
    }
    struct op *op = command_ops(command, 1);
    if (op) {
        command_aim(command, op, OP_GET, command->args[2]);
        op->options = OP_PEEK;
    }
}
