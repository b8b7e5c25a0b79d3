// Makes the request of a command, alone or within a transaction, and writes its reply.
#include "server/protocol/resp/call.h"

#include "common/ring.h"
#include "server/protocol/limits.h"

#include <strings.h>

bool resp_word_is(struct bytes word, const char *name) {
    return word.size == strlen(name) && strncasecmp((const char *)word.data, name, word.size) == 0;
}

static void *append_zeros(struct buf *buf, size_t size) {
    uint8_t *room = buf_reserve(buf, size);
    if (!room) {
        return NULL;
    }
    buf->size += size;
    return memset(room, 0, size);
}

static struct request *new_step(struct exec_batch *batch, size_t op_count) {
    struct op *ops = append_zeros(&batch->ops, op_count * sizeof *ops);
    struct request *step = ops ? append_zeros(batch->steps, sizeof *step) : NULL;
    if (step) {
        step->ops = ops;
        step->op_count = op_count;
    }
    return step;
}

static struct request *new_request(struct call *call, size_t op_count) {
    call->request =
        call->batch ? new_step(call->batch, op_count) : request_new(call->session, op_count);
    return call->request;
}

// A request whose reply is written by its command's row.
static struct request *new_pending(struct call *call, size_t op_count) {
    struct request *request = new_request(call, op_count);
    if (request) {
        request->command = (int)(call->command - command_table) + 1;
        request->words[WORD_RESP3] = call->resp3;
    }
    return request;
}

struct buf *call_out(struct call *call) {
    if (!call->out) {
        call->out = new_request(call, 0) ? &call->request->text : &call->lost;
    }
    return call->out;
}

void call_constant(struct call *call, const char *reply) {
    if (call->out) {
        buf_append_text(call->out, reply);
    } else if (new_request(call, 0)) {
        call->request->source = bytes_of_text(reply);
    }
}

void call_arity_error(struct call *call) {
    call_error(call, "ERR wrong number of arguments for '%s' command", call->command->name);
}

struct op *call_ops(struct call *call, size_t count) {
    return new_pending(call, count) ? call->request->ops : NULL;
}

struct op *call_op(struct call *call, enum op_kind kind, uint32_t options) {
    struct op *op = call_ops(call, 1);
    if (op) {
        call_aim(call, op, kind, call->args[1]);
        op->options = options;
    }
    return op;
}

bool call_barrier(struct call *call) {
    if (new_pending(call, 0)) {
        call->request->barrier = true;
    }
    return call->request != NULL;
}

bool call_integer(struct call *call, size_t index, int64_t *number) {
    if (!number_parse_integer(call->args[index], number)) {
        call_error(call, "ERR %s", op_status_text(OP_NOT_A_NUMBER));
        return false;
    }
    return true;
}

void call_group_if_possible(struct op *ops, size_t count) {
    if (count < 2) {
        return;
    }
    uint16_t slot = ring_slot_of(ops[0].key.bytes);
    for (size_t i = 1; i < count; i++) {
        if (ring_slot_of(ops[i].key.bytes) != slot) {
            return;
        }
    }
    for (size_t i = 1; i < count; i++) {
        ops[i].group_rest = 0;
    }
    ops[0].group_rest = (uint32_t)(count - 1);
}

bool call_keys_in_slot(const struct call *call, unsigned slot) {
    for (size_t i = 0; i < command_key_count(call->command, call->count); i++) {
        if (ring_slot_of(command_key(call->command, call->args, i)) != slot) {
            return false;
        }
    }
    return true;
}

static bool has_long_key(const struct call *call) {
    for (size_t i = 0; i < command_key_count(call->command, call->count); i++) {
        if (command_key(call->command, call->args, i).size > LIMIT_KEY_BYTES) {
            return true;
        }
    }
    return false;
}

void call_run(struct call *call) {
    if (call->source.size > LIMIT_KEY_BYTES && has_long_key(call)) {
        call_error(call, "ERR a key may have at most %d bytes", LIMIT_KEY_BYTES);
    } else if (call->command->flags & COMMAND_CLUSTER_API &&
               !call->session->host->options->redis_cluster_api) {
        call_error(call, "ERR This instance has cluster support disabled");
    } else if (!(call->command->flags & COMMAND_REPORT)) {
        call->command->run(call);
    } else if (new_pending(call, 0)) {
        call->request->source = call->source;
    }
}

static const char *failure_prefix(enum op_status status) {
    switch (status) {
    case OP_NO_MEMORY:
        return "OOM";
    case OP_WRONG_TYPE:
        return "WRONGTYPE";
    case OP_UNAVAILABLE:
        return "TRYAGAIN";
    case OP_NO_QUORUM:
        return "CLUSTERDOWN";
    default:
        return "ERR";
    }
}

void resp_put_failure(struct buf *out, const struct op *op, bool partly) {
    enum op_status status = op->result.status;
    if (partly) {
        // Never a prefix on which cluster clients send the command again.
        resp_put_error(out, "ERR only some of the keys were changed; for the others, %s",
                       op_status_text(status));
    } else if (op->kind == OP_INCR_FLOAT && status == OP_NOT_A_NUMBER) {
        resp_put_error(out, "ERR value is not a valid float");
    } else if (op->kind == OP_INCR_FLOAT && status == OP_OVERFLOW) {
        resp_put_error(out, "ERR increment would produce NaN or Infinity");
    } else if (status == OP_TOO_LARGE) {
        resp_put_error(out, "ERR string exceeds maximum allowed size (--max-value or --memory)");
    } else {
        resp_put_error(out, "%s %s", failure_prefix(status), op_status_text(status));
    }
}

// Returns whether it wrote an error.
static bool put_any_failure(const struct answer *answer) {
    const struct op *failed = NULL;
    for (size_t i = 0; i < answer->op_count; i++) {
        enum op_status status = answer->ops[i].result.status;
        bool as_miss = status == OP_UNAVAILABLE && answer->command->flags & COMMAND_BEST_EFFORT;
        if (resp_is_failure(status) && !as_miss && (!failed || status == OP_OUTCOME_UNKNOWN)) {
            failed = &answer->ops[i];
        }
    }
    if (!failed) {
        return false;
    }
    bool partly = false;
    for (size_t i = 0; i < answer->op_count; i++) {
        partly |= answer->ops[i].result.status == OP_OK && op_changes_data(&answer->ops[i]);
    }
    resp_put_failure(answer->out, failed, partly);
    return true;
}

static void put_late_report(const struct answer *answer, struct bytes source) {
    struct frame frame;
    if (!resp_frame_open(source, &frame)) {
        resp_put_error(answer->out, "OOM out of memory");
        return;
    }
    answer->command->run(&(struct call){.session = answer->session,
                                        .command = answer->command,
                                        .args = frame.args,
                                        .count = frame.count,
                                        .resp3 = answer->resp3,
                                        .out = answer->out});
    resp_frame_close(&frame);
}

void call_answer(struct session *session, const struct request *request, struct output *output) {
    if (!request->command) {
        buf_append_bytes(&output->buf, request->source);
        buf_append_bytes(&output->buf, buf_bytes(&request->text));
        output->buf.failed |= request->text.failed;
        return;
    }
    struct answer answer = {.session = session,
                            .output = output,
                            .out = &output->buf,
                            .command = &command_table[request->command - 1],
                            .ops = request->ops,
                            .op_count = request->op_count,
                            .resp3 = request->words[WORD_RESP3],
                            .detail = request->words[WORD_DETAIL]};
    if (answer.command->flags & COMMAND_REPORT) {
        put_late_report(&answer, request->source);
    } else if (!put_any_failure(&answer)) {
        answer.command->reply(&answer);
    }
}
