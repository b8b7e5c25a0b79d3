// Turns the results of operations into replies.
#include "server/protocol/resp/handlers.h"

enum {
    USUAL_OVERHEAD_BYTES = 25 // of a record and its share of the index
};

static bool found(const struct op *op) {
    return !resp_is_failure(op->result.status) && op->result.bits & OP_FOUND;
}

static void put_value(const struct answer *answer, const struct op *op) {
    resp_put_header(answer->out, '$', (int64_t)op->result.value.size);
    output_value(answer->output, op);
    buf_append_text(answer->out, "\r\n");
}

static void put_value_or_null(const struct answer *answer, const struct op *op) {
    if (found(op)) {
        put_value(answer, op);
    } else {
        resp_put_null(answer->out, answer->resp3);
    }
}

void resp_reply_ok(const struct answer *answer) {
    buf_append_text(answer->out, "+OK\r\n");
}

void resp_reply_value(const struct answer *answer) {
    put_value_or_null(answer, answer->ops);
}

void resp_reply_values(const struct answer *answer) {
    resp_put_array(answer->out, answer->op_count);
    for (size_t i = 0; i < answer->op_count; i++) {
        put_value_or_null(answer, &answer->ops[i]);
    }
}

void resp_reply_string(const struct answer *answer) {
    put_value(answer, answer->ops);
}

void resp_reply_number(const struct answer *answer) {
    resp_put_integer(answer->out, answer->ops->result.number);
}

static void put_wrong_type(const struct answer *answer) {
    resp_put_failure(answer->out, &(struct op){.result.status = OP_WRONG_TYPE}, false);
}

void resp_reply_length(const struct answer *answer) {
    if (op_found_type(answer->ops) == TYPE_STRING) {
        resp_reply_number(answer);
    } else {
        put_wrong_type(answer);
    }
}

void resp_reply_memory_usage(const struct answer *answer) {
    const struct op *op = answer->ops;
    if (found(op)) {
        resp_put_integer(answer->out,
                         op->result.number + (int64_t)op->key.bytes.size + USUAL_OVERHEAD_BYTES);
    } else {
        resp_put_null(answer->out, answer->resp3);
    }
}

void resp_reply_successes(const struct answer *answer) {
    int64_t count = 0;
    for (size_t i = 0; i < answer->op_count; i++) {
        count += answer->ops[i].result.status == OP_OK;
    }
    resp_put_integer(answer->out, count);
}

void resp_reply_last_succeeded(const struct answer *answer) {
    resp_put_integer(answer->out, answer->ops[answer->op_count - 1].result.status == OP_OK);
}

void resp_reply_set(const struct answer *answer) {
    if (answer->ops->options & OP_WANT_VALUE) {
        resp_reply_value(answer);
    } else if (answer->ops->result.status == OP_OK) {
        resp_reply_ok(answer);
    } else {
        resp_put_null(answer->out, answer->resp3);
    }
}

// As in Redis, a wrong time is an error only for a string that exists.
void resp_reply_getex(const struct answer *answer) {
    if (answer->detail && op_found_type(answer->ops) != TYPE_STRING) {
        put_wrong_type(answer);
    } else if (answer->detail && found(answer->ops)) {
        expiry_put_problem(answer->out, (enum expiry_problem)answer->detail, answer->spec->name);
    } else {
        resp_reply_value(answer);
    }
}

void resp_reply_ttl(const struct answer *answer) {
    int64_t expire_ms = answer->ops->result.expire_ms;
    enum expiry_form form = (enum expiry_form)answer->spec->variant;
    if (!found(answer->ops)) {
        resp_put_integer(answer->out, -2);
    } else {
        resp_put_integer(answer->out,
                         expire_ms ? expiry_show(answer->session, expire_ms, form) : -1);
    }
}

void resp_reply_type(const struct answer *answer) {
    resp_put_status(answer->out,
                    found(answer->ops) ? redis_type_name(op_found_type(answer->ops)) : "none");
}

void resp_reply_rename(const struct answer *answer) {
    if (!found(answer->ops)) {
        resp_put_error(answer->out, "ERR no such key");
    } else if (answer->ops->options & OP_IF_ABSENT) {
        resp_reply_successes(answer);
    } else {
        resp_reply_ok(answer);
    }
}
