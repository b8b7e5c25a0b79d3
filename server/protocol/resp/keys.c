// Turns the commands on keys and their expiry into operations.
#include "common/ring.h"
#include "server/protocol/resp/handlers.h"

void call_each_key(struct call *call, enum op_kind kind, uint32_t options) {
    size_t count = call->count - 1;
    struct op *ops = call_ops(call, count);
    if (!ops) {
        return;
    }
    for (size_t i = 0; i < count; i++) {
        call_aim(call, &ops[i], kind, call->args[i + 1]);
        ops[i].options = options;
    }
    call_group_if_possible(ops, count);
}

bool call_require_one_slot(struct call *call) {
    if (!call_keys_in_slot(call, ring_slot_of(call->args[1]))) {
        call_error(call,
                   "ERR the keys of '%s' must share a slot, since only a slot changes atomically; "
                   "give them the same {tag}",
                   call->command->name);
        return false;
    }
    return true;
}

void resp_del(struct call *call) {
    call_each_key(call, OP_DELETE, 0);
}

void resp_look(struct call *call) {
    call_each_key(call, OP_GET, 0);
}

void resp_peek(struct call *call) {
    call_each_key(call, OP_GET, OP_PEEK);
}

static uint32_t expire_condition(struct bytes word) {
    return (resp_word_is(word, "nx") ? OP_TOUCH_IF_LASTING : 0) |
           (resp_word_is(word, "xx") ? OP_TOUCH_IF_EXPIRING : 0) |
           (resp_word_is(word, "gt") ? OP_TOUCH_IF_LATER : 0) |
           (resp_word_is(word, "lt") ? OP_TOUCH_IF_SOONER : 0);
}

void resp_expire(struct call *call) {
    uint32_t options = 0;
    for (size_t i = 3; i < call->count; i++) {
        if (!expire_condition(call->args[i])) {
            call_error(call, "ERR Unsupported option %s", TEXT_SHOWN(call->args[i]));
            return;
        }
        options |= expire_condition(call->args[i]);
    }
    int64_t expire_ms = 0;
    enum expiry_problem problem = expiry_parse(
        call->session, call->args[2], (enum expiry_form)call->command->variant, false, &expire_ms);
    if (options & OP_TOUCH_IF_LASTING && options != OP_TOUCH_IF_LASTING) {
        call_error(call, "ERR NX and XX, GT or LT options at the same time are not compatible");
    } else if (options & OP_TOUCH_IF_LATER && options & OP_TOUCH_IF_SOONER) {
        call_error(call, "ERR GT and LT options at the same time are not compatible");
    } else if (problem) {
        expiry_put_problem(call_out(call), problem, call->command->name);
    } else if (call_op(call, OP_TOUCH, options)) {
        call->request->ops->expire_ms = expire_ms;
    }
}

void resp_persist(struct call *call) {
    call_op(call, OP_TOUCH, OP_TOUCH_IF_EXPIRING);
}

void resp_rename(struct call *call) {
    if (call_require_one_slot(call) && call_op(call, OP_RENAME, (uint32_t)call->command->variant)) {
        call->request->ops->value = call->args[2];
    }
}
