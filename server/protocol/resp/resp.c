// The Redis protocol as a session sees it: reads a command, admits it, and hands it to its row.
//
//   frame.c, inline.c   bytes to arguments
//   table.c             the name to a row
//   the row's `run`     arguments to a request, through call.h
//   the row's `reply`   results to bytes, through put.h
#include "server/protocol/resp/resp.h"

#include "common/util.h"
#include "server/protocol/limits.h"
#include "server/protocol/resp/call.h"
#include "server/protocol/resp/inline.h"
#include "server/protocol/resp/stray.h"
#include "server/protocol/resp/sweep.h"
#include "server/protocol/resp/transaction.h"

#include <ctype.h>

enum {
    QUOTED_ARGUMENTS_BYTES = 128
};

static void refuse_unknown(struct call *call) {
    const struct command *container = command_find(call->args[0]);
    if (container) {
        char name[sizeof container->name];
        for (size_t i = 0; i < sizeof name; i++) {
            name[i] = (char)toupper(container->name[i]);
        }
        call_error(call, "ERR unknown subcommand '%s'. Try %s HELP.", TEXT_SHOWN(call->args[1]),
                   name);
        return;
    }
    struct buf *out = call_out(call);
    buf_printf(out,
               "-ERR unknown command '%s', with args beginning with: ", TEXT_SHOWN(call->args[0]));
    size_t start = out->size;
    for (size_t i = 1; i < call->count && out->size - start < QUOTED_ARGUMENTS_BYTES; i++) {
        buf_printf(out, "'%s' ", TEXT_SHOWN(call->args[i]));
    }
    buf_append_text(out, "\r\n");
}

static void refuse_arity(struct call *call) {
    if (call->command == command_find(bytes_of_text("exec"))) {
        transaction_end(call->session);
        call_error(call, "EXECABORT Transaction discarded because of: wrong number of arguments "
                         "for 'exec' command");
    } else {
        call_arity_error(call);
    }
}

// Replies with an error if it returns false.
static bool admit(struct call *call) {
    const struct command *command = call->command;
    if (!command) {
        refuse_unknown(call);
    } else if (!command_takes(command, call->count)) {
        refuse_arity(call);
    } else if (!call->session->authenticated && !(command->flags & COMMAND_NO_AUTH)) {
        call_error(call, "NOAUTH Authentication required.");
    } else {
        return true;
    }
    return false;
}

static void dispatch(struct call *call, const struct frame *frame) {
    call->args = frame->args;
    call->count = frame->count;
    call->command = command_resolve(frame->args, frame->count);
    if (!admit(call)) {
        transaction_spoil(call->client);
    } else if (call->client->transaction.open && !(call->command->flags & COMMAND_NOT_QUEUED)) {
        transaction_queue(call);
    } else {
        call_run(call);
    }
}

// Acts on what the reader found.
static enum parse_status handle(struct call *call, enum frame_status status, struct frame *frame) {
    struct session *session = call->session;
    size_t known_bytes = status == FRAME_MORE ? frame->wanted_bytes : frame->bytes.size;
    if (!session->authenticated &&
        (status == FRAME_REFUSED || known_bytes > LIMIT_UNAUTHENTICATED_BYTES)) {
        call_error(call, "NOAUTH Authentication required before a command this large.");
        return PARSE_STOP;
    }
    switch (status) {
    case FRAME_COMMAND:
        dispatch(call, frame);
        return call->request && call->request->close_after ? PARSE_STOP : PARSE_OK;
    case FRAME_MORE:
        // The input may grow to just this size, so saying it for each argument would be quadratic.
        if (frame->wanted_bytes > 2 * call->client->reader.checked_bytes) {
            session->wanted_bytes = frame->wanted_bytes;
        }
        return PARSE_MORE;
    case FRAME_NOTHING:
        return PARSE_OK;
    default:
        transaction_spoil(call->client);
        call_error(call, "%s", frame->error);
        return status == FRAME_REFUSED ? PARSE_OK : PARSE_STOP;
    }
}

static enum parse_status parse_array(struct call *call, struct bytes input, size_t *used) {
    size_t max_value_bytes = call->session->host->options->max_value_bytes;
    struct frame_limits limits = {.argument_bytes = MAX_OF(max_value_bytes, LIMIT_KEY_BYTES),
                                  .command_bytes = limit_request_bytes(max_value_bytes)};
    struct frame frame;
    enum frame_status status = resp_frame_read(&call->client->reader, limits, input, &frame);
    call->source = frame.bytes;
    *used = frame.bytes.size;
    enum parse_status result = handle(call, status, &frame);
    if (status == FRAME_COMMAND) {
        resp_frame_close(&frame);
    }
    return result;
}

static enum parse_status parse_line(struct call *call, struct bytes input, size_t *used) {
    const struct options *options = call->session->host->options;
    bool first = !call->client->has_spoken;
    struct buf storage = {0};
    struct buf answer = {0};
    struct frame frame;
    enum frame_status status = resp_inline_read(&call->client->reader, input, &storage, &frame);
    call->source = buf_bytes(&storage);
    *used = frame.bytes.size;
    enum parse_status result = PARSE_STOP;
    if (status == FRAME_COMMAND && stray_line(options, &frame, first, &answer)) {
        resp_put_items(call_out(call), &answer);
    } else {
        result = handle(call, status, &frame);
    }
    if (status == FRAME_COMMAND) {
        resp_frame_close(&frame);
    }
    if (call->request && call->request->command) {
        call->request->text = storage; // its arguments are in there
    } else {
        buf_free(&storage);
    }
    return result;
}

static enum parse_status parse_binary(struct call *call, struct bytes input) {
    if (input.size < STRAY_BINARY_BYTES) {
        return PARSE_MORE;
    }
    stray_binary(call->session->host->options, input, call_out(call));
    return PARSE_STOP;
}

static enum parse_status parse(struct session *session, struct bytes input, size_t *used) {
    struct client *client = session->state;
    struct call call = {.session = session, .client = client, .resp3 = client->settings.resp3};
    enum parse_status status;
    if (input.data[0] == '*' || client->reader.skipping) {
        status = parse_array(&call, input, used);
    } else if (input.data[0] == PROTOCOL_MEMCACHED_BINARY_FIRST_BYTE && !client->has_spoken) {
        status = parse_binary(&call, input);
    } else {
        status = parse_line(&call, input, used);
    }
    client->has_spoken |= status == PARSE_OK;
    if (call.lost.data) {
        buf_free(&call.lost);
    }
    return status;
}

static enum reply_status reply(struct session *session, struct request *request,
                               struct output *output) {
    const struct client *client = session->state;
    if (request->barrier && client->transaction.running) {
        return transaction_resume(session, request, output);
    }
    if (request->barrier && client->sweep.kind) {
        return sweep_resume(session, request, output);
    }
    call_answer(session, request, output);
    return REPLY_DONE;
}

static void refuse(struct session *session, const char *reason, struct output *output) {
    (void)session;
    resp_put_error(&output->buf, "ERR %s", reason);
}

static void close_client(struct session *session) {
    buf_free(&((struct client *)session->state)->sweep.keys);
    transaction_end(session);
}

const struct protocol protocol_resp = {
    .name = "resp",
    .state_bytes = sizeof(struct client),
    .parse = parse,
    .reply = reply,
    .refuse = refuse,
    .close = close_client,
};
