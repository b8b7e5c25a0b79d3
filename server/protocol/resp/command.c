// Makes the request of a command, alone or within a transaction, and writes its reply.
#include "server/protocol/resp/command.h"

#include "common/ring.h"
#include "server/protocol/limits.h"
#include "server/protocol/resp/command_stats.h"
#include "server/protocol/resp/listening.h"
#include "server/protocol/resp/procedure.h"
#include "server/protocol/resp/redirect.h"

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

static struct request *new_request(struct command *command, size_t op_count) {
    command->request = command->batch ? new_step(command->batch, op_count)
                                      : request_new(command->session, op_count);
    if (command->request && command->is_call) {
        command->request->stats_row = spec_stats_row(command->spec);
    }
    return command->request;
}

// A request whose reply is written by its command's row.
static struct request *new_pending(struct command *command, size_t op_count) {
    struct request *request = new_request(command, op_count);
    if (request) {
        request->command = (int)(command->spec - command_table) + 1;
        request->words[WORD_RESP3] = command->resp3;
    }
    return request;
}

struct buf *command_out(struct command *command) {
    if (!command->out) {
        command->out = new_request(command, 0) ? &command->request->text : &command->lost;
    }
    return command->out;
}

void command_constant(struct command *command, const char *reply) {
    if (command->out) {
        buf_append_text(command->out, reply);
    } else if (new_request(command, 0)) {
        command->request->source = bytes_of_text(reply);
    }
}

void command_arity_error(struct command *command) {
    command_error(command, "ERR wrong number of arguments for '%s' command", command->spec->name);
}

struct op *command_ops(struct command *command, size_t count) {
    return new_pending(command, count) ? command->request->ops : NULL;
}

struct op *command_op(struct command *command, enum op_kind kind, uint32_t options) {
    struct op *op = command_ops(command, 1);
    if (op) {
        command_aim(command, op, kind, command->args[1]);
        op->options = options;
    }
    return op;
}

bool command_barrier(struct command *command) {
    if (new_pending(command, 0)) {
        command->request->barrier = true;
    }
    return command->request != NULL;
}

bool command_integer(struct command *command, size_t index, int64_t *number) {
    if (!number_parse_integer(command->args[index], number)) {
        command_error(command, "ERR %s", op_status_text(OP_NOT_A_NUMBER));
        return false;
    }
    return true;
}

static bool share_a_slot(const struct op *ops, size_t count) {
    uint16_t slot = count > 1 ? ring_slot_of(ops[0].key.bytes) : 0;
    for (size_t i = 1; i < count; i++) {
        if (ring_slot_of(ops[i].key.bytes) != slot) {
            return false;
        }
    }
    return true;
}

void command_group_if_possible(struct op *ops, size_t count) {
    if (count > 1 && share_a_slot(ops, count)) {
        ops[0].group_rest = (uint32_t)(count - 1);
    }
}

void command_keep_order(struct command *command) {
    struct request *request = command->request;
    request->barrier = !command->batch && (!op_has_key(request->ops) ||
                                           !share_a_slot(request->ops, request->op_count));
}

static bool has_long_key(const struct command *command) {
    size_t keys = spec_key_count(command->spec, command->args, command->count);
    for (size_t i = 0; i < keys; i++) {
        if (spec_key(command->spec, command->args, i).size > LIMIT_KEY_BYTES) {
            return true;
        }
    }
    return false;
}

void command_run(struct command *command) {
    command->is_call = true;
    if (command->source.size > LIMIT_KEY_BYTES && has_long_key(command)) {
        command_error(command, "ERR a key may have at most %d bytes", LIMIT_KEY_BYTES);
    } else if (command->spec->flags & COMMAND_CLUSTER_API &&
               !redirect_shows_cluster(command->session)) {
        command_error(command, "ERR This instance has cluster support disabled");
    } else if (command->spec->flags & COMMAND_PROCEDURE ||
               (command->spec->flags & COMMAND_ALL_SLOTS && command->batch)) {
        command_as_procedure(command);
    } else if (!(command->spec->flags & COMMAND_DEFERRED)) {
        command->spec->run(command);
    } else if (new_pending(command, 0)) {
        command->request->source = command->source;
    }
    if (command->client->listening.tracking.is_on && command->request) {
        invalidation_prepare(command);
    }
}

static const char *failure_prefix(enum op_status status) {
    switch (status) {
    case OP_NO_MEMORY:
        return "OOM";
    case OP_UNAVAILABLE:
        return "TRYAGAIN";
    case OP_NO_QUORUM:
    case OP_SET_ASIDE:
    case OP_NOT_JOINED:
        return "CLUSTERDOWN";
    default:
        return "ERR";
    }
}

void resp_put_failure(struct buf *out, const struct op *op, bool partly) {
    enum op_status status = op->result.status;
    if (partly) {
        // Never a prefix on which cluster clients send the command again.
        resp_put_error(out, "%s only some of the keys were changed; for the others, %s",
                       status == OP_NO_MEMORY ? "OOM" : "ERR", op_status_text(status));
    } else if (op->kind == OP_INCR_FLOAT && status == OP_NOT_A_NUMBER) {
        resp_put_error(out, "ERR value is not a valid float");
    } else if (op->kind == OP_INCR_FLOAT && status == OP_OVERFLOW) {
        resp_put_error(out, "ERR increment would produce NaN or Infinity");
    } else if (status == OP_WRONG_TYPE) {
        resp_put_error(out, "WRONGTYPE Operation against a key holding the wrong kind of value");
    } else if (status == OP_TOO_LARGE) {
        resp_put_error(out, "ERR string exceeds maximum allowed size (--max-value or --memory)");
    } else {
        resp_put_error(out, "%s %s", failure_prefix(status), op_status_text(status));
    }
}

bool command_failed(struct command *command, const struct op *op) {
    if (resp_is_failure(op->result.status)) {
        resp_put_failure(command_out(command), op, false);
    }
    return resp_is_failure(op->result.status);
}

// Writes one error for all of a command's operations, and returns whether there was any. It is the
// first failure, unless one has an unknown outcome: the others may say that nothing was changed.
static bool put_any_failure(const struct answer *answer) {
    const struct op *failed = NULL;
    for (size_t i = 0; i < answer->op_count; i++) {
        enum op_status status = answer->ops[i].result.status;
        bool as_miss = (status == OP_UNAVAILABLE || status == OP_WRONG_TYPE) &&
                       answer->spec->flags & COMMAND_BEST_EFFORT;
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

static void put_deferred(const struct answer *answer, struct bytes source) {
    struct frame frame;
    if (!resp_frame_open(source, &frame)) {
        resp_put_error(answer->out, "OOM out of memory");
        return;
    }
    answer->spec->run(&(struct command){.session = answer->session,
                                        .spec = answer->spec,
                                        .args = frame.args,
                                        .count = frame.count,
                                        .resp3 = answer->resp3,
                                        .out = answer->out});
    resp_frame_close(&frame);
}

void command_answer(struct session *session, const struct request *request, struct output *output) {
    if (!request->command) {
        buf_append_bytes(&output->buf, request->source);
        buf_append_bytes(&output->buf, buf_bytes(&request->text));
        output->buf.failed |= request->text.failed;
        return;
    }
    struct answer answer = {.session = session,
                            .output = output,
                            .out = &output->buf,
                            .spec = &command_table[request->command - 1],
                            .request = request,
                            .ops = request->ops,
                            .op_count = request->op_count,
                            .resp3 = request->words[WORD_RESP3],
                            .detail = request->words[WORD_DETAIL]};
    if (answer.spec->flags & COMMAND_DEFERRED) {
        put_deferred(&answer, request->source);
    } else if (!(answer.spec->flags & COMMAND_SEES_FAILURES) && put_any_failure(&answer)) {
        return;
    } else if (op_row(request->ops)->is_procedure) {
        output_value(output, request->ops);
    } else {
        answer.spec->reply(&answer);
    }
}
