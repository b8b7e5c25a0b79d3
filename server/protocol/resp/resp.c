// The Redis protocol as a session sees it: reads a command, admits it, and hands it to its row.
//
//   frame.c, inline.c   bytes to arguments
//   table.c             the name to a row
//   the row's `run`     arguments to a request, through command.h
//   the row's `reply`   results to bytes, through put.h
#include "server/protocol/resp/resp.h"

#include "common/util.h"
#include "server/protocol/limits.h"
#include "server/protocol/resp/client_line.h"
#include "server/protocol/resp/client_list.h"
#include "server/protocol/resp/command.h"
#include "server/protocol/resp/command_stats.h"
#include "server/protocol/resp/inline.h"
#include "server/protocol/resp/keyspace.h"
#include "server/protocol/resp/listening.h"
#include "server/protocol/resp/redirect.h"
#include "server/protocol/resp/transaction.h"
#include "server/protocol/resp/wrong_protocol.h"
#include "server/protocol/roster.h"

#include <ctype.h>

enum {
    QUOTED_ARGUMENTS_BYTES = 128
};

static void refuse_unknown(struct command *command) {
    const struct command_spec *container = spec_find(command->args[0]);
    if (container) {
        char name[sizeof container->name];
        for (size_t i = 0; i < sizeof name; i++) {
            name[i] = (char)toupper(container->name[i]);
        }
        command_error(command, "ERR unknown subcommand '%s'. Try %s HELP.",
                      TEXT_SHOWN(command->args[1]), name);
        return;
    }
    struct buf *out = command_out(command);
    buf_printf(
        out, "-ERR unknown command '%s', with args beginning with: ", TEXT_SHOWN(command->args[0]));
    size_t start = out->size;
    for (size_t i = 1; i < command->count && out->size - start < QUOTED_ARGUMENTS_BYTES; i++) {
        buf_printf(out, "'%s' ", TEXT_SHOWN(command->args[i]));
    }
    buf_append_text(out, "\r\n");
}

static void refuse_arity(struct command *command) {
    if (command->spec == spec_find(bytes_of_text("exec"))) {
        transaction_end(command->session);
        command_error(command,
                      "EXECABORT Transaction discarded because of: wrong number of arguments "
                      "for 'exec' command");
    } else {
        command_arity_error(command);
    }
}

// Replies with an error if it returns false.
static bool admit(struct command *command) {
    const struct command_spec *spec = command->spec;
    if (!spec) {
        refuse_unknown(command);
    } else if (!spec_takes(spec, command->count)) {
        refuse_arity(command);
    } else if (!command->session->authenticated && !(spec->flags & COMMAND_NO_AUTH)) {
        command_error(command, "NOAUTH Authentication required.");
    } else if (spec->flags & COMMAND_NOT_IN_MULTI && command->client->transaction.open) {
        command_error(command, "ERR Command not allowed inside a transaction");
    } else {
        return !command->client->listening.subscriber || listening_admit(command);
    }
    return false;
}

static void dispatch(struct command *command, const struct frame *frame) {
    command->args = frame->args;
    command->count = frame->count;
    command->spec = spec_resolve(frame->args, frame->count);
    command->session->last_command = command->spec ? command->spec->name : NULL;
    if (command->client->listening.subscriber) {
        listening_note_command(command);
    }
    if (!admit(command)) {
        resp_count_rejection(command->session, command->spec);
        transaction_spoil(command->client);
    } else if (command->session->on_cluster_port &&
               redirect_command(command, command->input_bytes > frame->bytes.size)) {
        resp_count_rejection(command->session, command->spec);
    } else if (command->client->transaction.open && !(command->spec->flags & COMMAND_NOT_QUEUED)) {
        transaction_queue(command);
    } else {
        command_run(command);
    }
}

// Acts on what the reader found.
static enum parse_status handle(struct command *command, enum frame_status status,
                                struct frame *frame) {
    struct session *session = command->session;
    size_t known_bytes = status == FRAME_MORE ? frame->wanted_bytes : frame->bytes.size;
    if (!session->authenticated &&
        (status == FRAME_REFUSED || known_bytes > LIMIT_UNAUTHENTICATED_BYTES)) {
        command_error(command, "NOAUTH Authentication required before a command this large.");
        return PARSE_STOP;
    }
    switch (status) {
    case FRAME_COMMAND:
        dispatch(command, frame);
        return command->request && command->request->close_after ? PARSE_STOP : PARSE_OK;
    case FRAME_MORE:
        // The input may grow to just this size, so saying it for each argument would be quadratic.
        if (frame->wanted_bytes > 2 * command->client->reader.checked_bytes) {
            session->wanted_bytes = frame->wanted_bytes;
        }
        return PARSE_MORE;
    case FRAME_NOTHING:
        return PARSE_OK;
    default:
        transaction_spoil(command->client);
        command_error(command, "%s", frame->error);
        return status == FRAME_REFUSED ? PARSE_OK : PARSE_STOP;
    }
}

static enum parse_status parse_array(struct command *command, struct bytes input, size_t *used) {
    const struct options *options = command->session->server->options;
    struct frame_limits limits = {.argument_bytes =
                                      MAX_OF(options->max_value_bytes, LIMIT_KEY_BYTES),
                                  .command_bytes = limit_request_bytes(options)};
    struct frame frame;
    enum frame_status status = resp_frame_read(&command->client->reader, limits, input, &frame);
    command->source = frame.bytes;
    *used = frame.bytes.size;
    enum parse_status result = handle(command, status, &frame);
    if (status == FRAME_COMMAND) {
        resp_frame_close(&frame);
    }
    return result;
}

static enum parse_status parse_line(struct command *command, struct bytes input, size_t *used) {
    const struct options *options = command->session->server->options;
    bool first = !command->client->has_spoken;
    struct buf storage = {0};
    struct buf answer = {0};
    struct frame frame;
    enum frame_status status = resp_inline_read(&command->client->reader, input, &storage, &frame);
    command->source = buf_bytes(&storage);
    *used = frame.bytes.size;
    enum parse_status result = PARSE_STOP;
    if (status == FRAME_COMMAND && wrong_protocol_line(options, &frame, first, &answer)) {
        resp_put_items(command_out(command), &answer);
    } else {
        result = handle(command, status, &frame);
    }
    if (status == FRAME_COMMAND) {
        resp_frame_close(&frame);
    }
    // A command that has used the text for its reply has no more need of its arguments.
    if (command->request && command->request->command && !command->request->text.data) {
        command->request->text = storage; // its arguments are in there
    } else {
        buf_free(&storage);
    }
    return result;
}

static enum parse_status parse_binary(struct command *command, struct bytes input) {
    if (input.size < WRONG_PROTOCOL_BINARY_BYTES) {
        return PARSE_MORE;
    }
    wrong_protocol_binary(command->session->server->options, input, command_out(command));
    return PARSE_STOP;
}

static enum parse_status parse(struct session *session, struct bytes input, size_t *used) {
    struct client *client = session->state;
    struct command command = {.session = session,
                              .client = client,
                              .input_bytes = input.size,
                              .resp3 = client->settings.resp3};
    enum parse_status status;
    if (input.data[0] == '*' || client->reader.skipping) {
        status = parse_array(&command, input, used);
    } else if (input.data[0] == PROTOCOL_MEMCACHED_BINARY_FIRST_BYTE && !client->has_spoken) {
        status = parse_binary(&command, input);
    } else {
        status = parse_line(&command, input, used);
    }
    client->has_spoken |= status == PARSE_OK;
    if (command.lost.data) {
        buf_free(&command.lost);
    }
    return status;
}

static enum reply_status reply(struct session *session, struct request *request,
                               struct output *output) {
    const struct client *client = session->state;
    if (request->barrier && client->transaction.running) {
        return transaction_resume(session, request, output);
    }
    if (request->barrier && client->walk.kind) {
        return keyspace_resume(session, request, output);
    }
    if (request->barrier && client->inquiry) {
        return client_list_resume(session, request, output);
    }
    command_answer(session, request, output);
    return REPLY_DONE;
}

static void refuse(struct session *session, const char *reason, struct output *output) {
    (void)session;
    resp_put_error(&output->buf, "ERR %s", reason);
}

static void close_client(struct session *session) {
    buf_free(&((struct client *)session->state)->walk.keys);
    inquiry_free(((struct client *)session->state)->inquiry);
    listening_end(session);
    transaction_end(session);
}

const struct protocol protocol_resp = {
    .name = "resp",
    .state_bytes = sizeof(struct client),
    .error_mark = '-',
    .parse = parse,
    .reply = reply,
    .refuse = refuse,
    .describe = resp_describe_client,
    .tick = pubsub_end_moved_shards,
    .finish = listening_end,
    .close = close_client,
};
