// The commands that only hashes have.
#include "server/command/collection_call.h"

#include <math.h>

void hash_set(struct call *call) {
    const struct arguments *args = &call->args;
    if (args->count % 2) {
        call_fail_arity(call);
        return;
    }
    if (!call_open(call) || !call_prepare(call, call_plan(call, args->count / 2, 0))) {
        return;
    }
    size_t added = 0;
    for (size_t i = 0; i < args->count; i += 2) {
        struct element field = {.name = args->at[i], .value = args->at[i + 1]};
        added += collection_put(&call->collection, &field);
    }
    if (call->variant == HASH_REPLIES_OK) {
        buf_append_text(&call->reply, "+OK\r\n");
    } else {
        call_reply_integer(call, added);
    }
}

// The remaining commands are on one field, which their first argument names.
static bool find_field(const struct call *call, struct element *field) {
    return collection_find(&call->collection, call->args.at[0], field, NULL);
}

static void store_field(struct call *call, struct bytes value) {
    struct element field = {.name = call->args.at[0], .value = value};
    size_t size = field.name.size + value.size;
    if (call_prepare(call, (struct collection_plan){1, size, size})) {
        collection_put(&call->collection, &field);
    }
}

void hash_set_if_absent(struct call *call) {
    struct element field;
    if (!call_open(call)) {
        return;
    }
    bool is_absent = !find_field(call, &field);
    call_reply_integer(call, is_absent);
    if (is_absent) {
        store_field(call, call->args.at[1]);
    }
}

void hash_increment(struct call *call) {
    int64_t step = 0;
    int64_t sum = 0;
    struct element field;
    if (!argument_integer(&call->args, 1, &step) || !call_open(call)) {
        return;
    }
    if (find_field(call, &field) && !number_parse_integer(field.value, &sum)) {
        arguments_fail(&call->args, "hash value is not an integer");
    } else if (__builtin_add_overflow(sum, step, &sum)) {
        arguments_fail(&call->args, op_status_text(OP_OVERFLOW));
    } else {
        uint8_t text[NUMBER_INTEGER_BYTES];
        resp_put_integer(&call->reply, sum);
        store_field(call, number_format_integer(text, sum));
    }
}

void hash_increment_float(struct call *call) {
    long double step = 0;
    long double old = 0;
    struct element field;
    if (!number_parse_float(call->args.at[1], &step)) {
        arguments_fail(&call->args, "value is not a valid float");
    } else if (!isfinite(step)) {
        arguments_fail(&call->args, "value is NaN or Infinity");
    } else if (!call_open(call)) {
        return;
    } else if (find_field(call, &field) && !number_parse_float(field.value, &old)) {
        arguments_fail(&call->args, "hash value is not a float");
    } else if (!isfinite(old + step)) {
        arguments_fail(&call->args, "increment would produce NaN or Infinity");
    } else {
        char room[NUMBER_FLOAT_BYTES];
        struct bytes text = number_format_float(room, old + step);
        resp_put_bulk(&call->reply, text);
        store_field(call, text);
    }
}

void hash_value_length(struct call *call) {
    struct element field;
    if (call_open(call)) {
        call_reply_integer(call, find_field(call, &field) ? field.value.size : 0);
    }
}
