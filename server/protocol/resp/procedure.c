// Turns a command into a procedure's operation, and that back into a running command.
#include "server/protocol/resp/procedure.h"

#include "common/util.h"
#include "server/protocol/resp/resp.h"

// The session of a procedure, and the room in which procedure_call plans one command at a time.
struct stand_in {
    struct session session;
    struct buf source, steps;
    struct exec_batch batch;
};

void command_as_procedure(struct command *command) {
    const struct command_spec *spec = command->spec;
    size_t keys = spec_key_count(spec, command->args, command->count);
    struct op *ops = command_ops(command, keys ? keys : 1);
    if (!ops) {
        return;
    }
    for (size_t i = 0; i < keys; i++) {
        command_aim(command, &ops[i], OP_CHECK, spec_key(spec, command->args, i));
        ops[i].options = OP_PEEK;
    }
    enum op_kind with_keys = spec->flags & COMMAND_WRITES ? OP_PROCEDURE : OP_PROCEDURE_READ;
    command_aim(command, ops, keys ? with_keys : OP_PROCEDURE_KEYLESS, ops->key.bytes);
    ops->options = command->resp3 ? OP_RESP3 : 0;
    ops->value = command->source;
    ops->group_rest = keys ? (uint32_t)keys - 1 : 0;
    command_keep_order(command);
}

static void put_source(struct buf *source, const struct bytes *args, size_t count) {
    resp_put_array(source, count);
    for (size_t i = 0; i < count; i++) {
        resp_put_bulk(source, args[i]);
    }
}

// Plans, runs and answers a command whose batch is empty.
static void carry_out(struct procedure *procedure, struct command *command, struct buf *reply) {
    struct exec_batch *batch = command->batch;
    command_run(command);
    struct request *step = command->request;
    if (!step) {
        reply->failed = true;
        return;
    }
    if (!step->op_count || procedure_run(procedure, step->ops, step->op_count)) {
        struct output output = {.buf = *reply, .is_flat = true};
        command->session->now_ms = procedure->now_ms;
        command_answer(command->session, step, &output);
        *reply = output.buf;
    }
    for (size_t i = 0; i < step->op_count; i++) {
        op_release(&step->ops[i]);
    }
    buf_free(&step->text);
    batch->steps->size = batch->ops.size = 0;
}

bool procedure_call(struct command *caller, const struct bytes *args, size_t count, bool resp3,
                    struct buf *reply) {
    const struct command_spec *spec = count ? spec_resolve(args, count) : NULL;
    if (!spec || !spec_takes(spec, count) || spec->flags & COMMAND_NOT_IN_SCRIPT) {
        resp_put_error(reply, "ERR this command cannot be called here");
        return procedure_keep_going(caller->procedure);
    }
    struct stand_in *stand_in = CONTAINER_OF(caller->session, struct stand_in, session);
    struct frame frame;
    stand_in->source.size = 0;
    put_source(&stand_in->source, args, count);
    if (stand_in->source.failed || !resp_frame_open(buf_bytes(&stand_in->source), &frame)) {
        reply->failed = true;
        return procedure_keep_going(caller->procedure);
    }
    struct command command = {.session = caller->session,
                              .client = caller->client,
                              .spec = spec,
                              .args = frame.args,
                              .count = frame.count,
                              .source = frame.bytes,
                              .resp3 = resp3,
                              .batch = &stand_in->batch};
    caller->session->now_ms = caller->procedure->now_ms;
    carry_out(caller->procedure, &command, reply);
    buf_free(&command.lost);
    resp_frame_close(&frame);
    return !caller->procedure->is_stopped;
}

bool command_load(struct command *command, struct bytes key, struct item *item, bool *found) {
    struct op op = {0};
    command_aim(command, &op, OP_DUMP, key);
    bool goes_on = procedure_load(command->procedure, &op, item);
    *found = goes_on && op.result.status == OP_OK;
    return goes_on && !command_failed(command, &op);
}

bool command_store(struct command *command, struct bytes key, const struct item *item) {
    struct op op = {0};
    command_aim(command, &op, OP_RESTORE, key);
    return procedure_store(command->procedure, &op, item) && !command_failed(command, &op);
}

// The bytes may come from a peer.
static const struct command_spec *read_command(struct bytes source, struct frame *frame) {
    struct frame_limits limits = {SIZE_MAX / 2, SIZE_MAX / 2};
    if (!bytes_start_with(source, "*") ||
        resp_frame_read(&(struct frame_reader){0}, limits, source, frame) != FRAME_COMMAND) {
        return NULL;
    }
    const struct command_spec *spec = spec_resolve(frame->args, frame->count);
    if (spec && spec_takes(spec, frame->count) &&
        spec->flags & (COMMAND_PROCEDURE | COMMAND_MAY_BE_PROCEDURE | COMMAND_ALL_SLOTS)) {
        return spec;
    }
    resp_frame_close(frame);
    return NULL;
}

void resp_run_procedure(const struct server_api *server, int64_t unix_skew_ms,
                        struct procedure *procedure, const struct op *op, struct buf *reply) {
    struct frame frame;
    const struct command_spec *spec = read_command(op->value, &frame);
    if (!spec) {
        resp_put_error(reply, "ERR %s", op_status_text(OP_UNSUPPORTED));
        return;
    }
    struct client client = {.settings = {.db = op->key.db, .resp3 = op->options & OP_RESP3}};
    struct stand_in stand_in = {.session = {.server = server,
                                            .state = &client,
                                            .address = "",
                                            .now_ms = procedure->now_ms,
                                            .unix_skew_ms = unix_skew_ms,
                                            .authenticated = true}};
    stand_in.batch.steps = &stand_in.steps;
    spec->run(&(struct command){.session = &stand_in.session,
                                .client = &client,
                                .spec = spec,
                                .args = frame.args,
                                .count = frame.count,
                                .source = frame.bytes,
                                .resp3 = client.settings.resp3,
                                .procedure = procedure,
                                .out = reply});
    buf_free(&stand_in.source);
    buf_free(&stand_in.steps);
    buf_free(&stand_in.batch.ops);
    resp_frame_close(&frame);
}
