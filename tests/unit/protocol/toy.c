// Parses and answers the toy protocol.
#include "tests/unit/protocol/toy.h"

void toy_encode(struct buf *out, struct toy_command command) {
    buf_append(out, &command, sizeof command);
    memset(buf_reserve(out, command.body_bytes), (int)command.serial, command.body_bytes);
    out->size += command.body_bytes;
}

static struct toy_command command_of(struct bytes source) {
    struct toy_command command;
    memcpy(&command, source.data, sizeof command);
    return command;
}

static void fill_ops(struct request *request) {
    struct toy_command command = command_of(request->source);
    for (size_t i = 0; i < request->op_count; i++) {
        struct op *op = &request->ops[i];
        op->kind = OP_GET;
        op->key.bytes = bytes_of(request->source.data, sizeof command);
        op->value = bytes_after(request->source, sizeof command);
        op->version = command.serial;
        op->number = command.value_bytes;
        op->group_rest = command.grouped && i == 0 ? command.op_count - 1 : 0;
    }
}

static enum parse_status parse(struct session *session, struct bytes input, size_t *used) {
    if (input.size < sizeof(struct toy_command)) {
        return PARSE_MORE;
    }
    struct toy_command command = command_of(input);
    size_t size = sizeof command + command.body_bytes;
    if (input.size < size) {
        session->wanted_bytes = command.serial % 2 ? size : 0; // a protocol need not say
        return PARSE_MORE;
    }
    struct request *request = request_new(session, command.op_count);
    if (!request) {
        return PARSE_STOP;
    }
    request->source = bytes_of(input.data, size);
    request->barrier = command.rounds > 0;
    request->close_after = command.quit;
    fill_ops(request);
    *used = size;
    return PARSE_OK;
}

static enum reply_status reply(struct session *session, struct request *request,
                               struct output *output) {
    struct toy_command command = command_of(request->source);
    if (++request->words[0] < command.rounds) {
        if (request_renew(session, request, command.op_count)) {
            fill_ops(request);
        }
        return REPLY_AGAIN;
    }
    struct toy_reply head = {command.serial, command.op_count * command.value_bytes, false};
    for (size_t i = 0; i < request->op_count; i++) {
        head.refused |= request->ops[i].result.status != OP_OK;
    }
    buf_append(&output->buf, &head, sizeof head);
    for (size_t i = 0; i < request->op_count && !head.refused; i++) {
        output_value(output, &request->ops[i]);
    }
    return REPLY_DONE;
}

static void refuse(struct session *session, const char *reason, struct output *output) {
    (void)session;
    struct toy_reply head = {TOY_REFUSAL, (uint32_t)strlen(reason), false};
    buf_append(&output->buf, &head, sizeof head);
    buf_append_text(&output->buf, reason);
}

const struct protocol protocol_toy = {
    .name = "toy", .parse = parse, .reply = reply, .refuse = refuse};
