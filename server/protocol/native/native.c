// The native protocol on a session: the preface, frames, and what each command does.
#include "server/protocol/native/native.h"

#include "common/util.h"
#include "server/protocol/client_facts.h"
#include "server/protocol/limits.h"
#include "server/protocol/native/describe.h"
#include "server/protocol/native/encode.h"

enum {
    // Enough of a frame for its id, its database and the tag of its command.
    PEEK_BYTES = 32,
    // What a Set may hold beside its key and value, the fields of later releases included.
    SET_SLACK_BYTES = 4096,
};

// A request's `command` is the number of its field in a Request, or one of these.
enum {
    ANSWER_PREFACE = -1,
    ANSWER_STATUS = -2, // WORD_ARGUMENT, with the text in `source`
};

enum request_word {
    WORD_ID,
    WORD_ARGUMENT,
};

struct native_state {
    bool preface_read, preface_written;
    size_t skip_bytes; // what is left of an oversized frame, which has been answered
    uint8_t database;  // of the latest request
};

static const char *const COMMAND_NAMES[] = {
    [NATIVE_GET] = "get",
    [NATIVE_SET] = "set",
    [NATIVE_DELETE] = "delete",
    [NATIVE_TOUCH] = "touch",
    [NATIVE_INCREMENT] = "increment",
    [NATIVE_BATCH] = "batch",
    [NATIVE_AUTH] = "auth",
    [NATIVE_PING] = "ping",
    [NATIVE_FLUSH] = "flush",
    [NATIVE_STATS] = "stats",
    [NATIVE_RING] = "ring",
    [NATIVE_HOT_KEYS] = "hot_keys",
    [NATIVE_LEAVE] = "leave",
};

_Static_assert(NATIVE_VERSION == 1, "answer a preface with the lower of the two versions");

static const struct native_fault
    bad_preface = {NATIVE_STATUS(BAD_REQUEST),
                   "wrong preface: this port speaks ringcache's native protocol and RESP"},
    long_frame = {NATIVE_STATUS(TOO_LARGE), "the frame is larger than --max-value allows"},
    need_password = {NATIVE_STATUS(AUTH_REQUIRED), "this node needs a password"},
    wrong_password = {NATIVE_STATUS(AUTH_FAILED), "wrong password"};

// Returns NULL when memory has run out, and the session then ends the connection.
static inline struct request *queue(struct session *session, int command, uint64_t id,
                                    size_t op_count) {
    struct request *request = request_new(session, op_count);
    if (request) {
        request->command = command;
        request->words[WORD_ID] = id;
    }
    return request;
}

// Turns a request into a refusal, which runs no operation.
static void fail(struct session *session, struct request *request,
                 const struct native_fault *fault) {
    request->op_count = 0;
    request->command = ANSWER_STATUS;
    request->words[WORD_ARGUMENT] = fault->status;
    request->source = bytes_of_text(fault->text);
    // A wrong preface ends the connection, and feed.c counts it for that.
    if (fault->status == NATIVE_STATUS(BAD_REQUEST) && fault != &bad_preface) {
        counters_add(session->server->counters, COUNTER_PROTOCOL_ERRORS, 1);
    }
}

static bool queue_fault(struct session *session, uint64_t id, const struct native_fault *fault) {
    struct request *request = queue(session, ANSWER_STATUS, id, 0);
    if (request) {
        fail(session, request, fault);
    }
    return request != NULL;
}

static inline struct native_scope scope_of(const struct session *session,
                                           const struct native_request *message) {
    return (struct native_scope){session->now_ms, session->server->options->max_value_bytes,
                                 (uint8_t)message->database};
}

// Each start_ function queues one request, and returns false when memory has run out.

static inline bool start_op(struct session *session, const struct native_request *message) {
    struct request *request = queue(session, (int)message->command, message->id, 1);
    if (!request) {
        return false;
    }
    struct native_scope scope = scope_of(session, message);
    const struct native_fault *fault =
        native_decode_op(message->command, message->body, &scope, request->ops);
    if (fault) {
        fail(session, request, fault);
    }
    return true;
}

static bool start_batch(struct session *session, const struct native_request *message) {
    struct native_scope scope = scope_of(session, message);
    size_t count = 0;
    const struct native_fault *fault = native_decode_batch(message->body, &scope, NULL, &count);
    if (fault) {
        return queue_fault(session, message->id, fault);
    }
    struct request *request = queue(session, NATIVE_BATCH, message->id, count);
    return request && !native_decode_batch(message->body, &scope, request->ops, &count);
}

// Takes effect as it is parsed, so that a client can pipeline requests behind it.
static bool start_auth(struct session *session, const struct native_request *message) {
    const struct server_api *server = session->server;
    struct wire_field password;
    const struct native_fault *fault = native_decode_argument(message->body, WIRE_BYTES, &password);
    if (!fault && server->options->secrets.password &&
        !server->password_matches(server->context, password.bytes)) {
        fault = &wrong_password;
    }
    if (fault) {
        return queue_fault(session, message->id, fault);
    }
    session->authenticated = true;
    return queue(session, NATIVE_AUTH, message->id, 0) != NULL;
}

static bool start_flush(struct session *session, const struct native_request *message) {
    struct wire_field all;
    const struct native_fault *fault = native_decode_argument(message->body, WIRE_VARINT, &all);
    if (fault) {
        return queue_fault(session, message->id, fault);
    }
    struct request *request = queue(session, NATIVE_FLUSH, message->id, RING_SLOTS);
    if (!request) {
        return false;
    }
    request->barrier = true;
    for (unsigned slot = 0; slot < RING_SLOTS; slot++) {
        request->ops[slot].kind = OP_SLOT_FLUSH;
        request->ops[slot].key.slot = (uint16_t)slot;
        request->ops[slot].number = all.number ? STORE_ALL_DATABASES : 1 << message->database;
    }
    return true;
}

// The commands that do their work when their turn to be answered comes.
static bool start_question(struct session *session, const struct native_request *message) {
    struct request *request = queue(session, (int)message->command, message->id, 0);
    bool is_leave = message->command == NATIVE_LEAVE;
    if (request && (message->command == NATIVE_RING || is_leave)) {
        struct wire_field argument;
        const struct native_fault *fault =
            native_decode_argument(message->body, is_leave ? WIRE_VARINT : WIRE_FIXED64, &argument);
        request->words[WORD_ARGUMENT] = argument.number;
        // A Leave that waits for the farewell gives REPLY_LATER, which only a barrier may.
        request->barrier = is_leave && argument.number;
        if (fault) {
            fail(session, request, fault);
        }
    }
    return request != NULL;
}

static inline bool start(struct session *session, struct bytes frame) {
    struct native_request message;
    const struct native_fault *fault = native_decode_request(frame, &message);
    if (!fault && !session->authenticated && message.command != NATIVE_AUTH) {
        fault = &need_password;
    }
    if (fault) {
        return queue_fault(session, message.id, fault);
    }
    session->last_command =
        message.command < COUNT_OF(COMMAND_NAMES) ? COMMAND_NAMES[message.command] : NULL;
    ((struct native_state *)session->state)->database = (uint8_t)message.database;
    if (message.command < NATIVE_BATCH) {
        return start_op(session, &message);
    }
    switch (message.command) {
    case NATIVE_BATCH:
        return start_batch(session, &message);
    case NATIVE_AUTH:
        return start_auth(session, &message);
    case NATIVE_FLUSH:
        return start_flush(session, &message);
    default:
        return start_question(session, &message);
    }
}

static enum parse_status parse_preface(struct session *session, struct bytes input, size_t *used) {
    struct native_state *state = session->state;
    size_t magic_size = input.size < NATIVE_VERSION_OFFSET ? input.size : NATIVE_VERSION_OFFSET;
    bool may_be_one = memcmp(input.data, NATIVE_PREFACE, magic_size) == 0;
    if (may_be_one && input.size < NATIVE_PREFACE_BYTES) {
        return PARSE_MORE;
    }
    if (!queue(session, ANSWER_PREFACE, 0, 0)) {
        return PARSE_STOP;
    }
    if (!may_be_one || native_preface_version(input.data) == 0) {
        queue_fault(session, 0, &bad_preface);
        return PARSE_STOP;
    }
    state->preface_read = true;
    *used = NATIVE_PREFACE_BYTES;
    return PARSE_OK;
}

// Why a frame of `length` bytes is not to be buffered, judging by its start; or NULL.
static const struct native_fault *length_fault(const struct session *session, size_t length,
                                               const struct native_request *start) {
    if (!session->authenticated) {
        return &need_password;
    }
    size_t max_value_bytes = session->server->options->max_value_bytes;
    size_t limit = start->command == NATIVE_SET
                       ? max_value_bytes + LIMIT_KEY_BYTES + SET_SLACK_BYTES
                       : limit_request_bytes(session->server->options);
    return length > limit ? &long_frame : NULL;
}

static enum parse_status parse(struct session *session, struct bytes input, size_t *used) {
    struct native_state *state = session->state;
    if (!state->preface_read) {
        return parse_preface(session, input, used);
    }
    if (state->skip_bytes) {
        *used = input.size < state->skip_bytes ? input.size : state->skip_bytes;
        state->skip_bytes -= *used;
        return PARSE_OK;
    }
    if (input.size < NATIVE_LENGTH_BYTES) {
        return PARSE_MORE;
    }
    size_t length = native_get_length(input.data);
    struct bytes rest = bytes_after(input, NATIVE_LENGTH_BYTES);
    if (length > LIMIT_UNAUTHENTICATED_BYTES - NATIVE_LENGTH_BYTES && rest.size >= PEEK_BYTES) {
        struct native_request peeked = native_peek_request(bytes_of(rest.data, PEEK_BYTES));
        const struct native_fault *fault = length_fault(session, length, &peeked);
        if (fault) {
            state->skip_bytes = length;
            *used = NATIVE_LENGTH_BYTES;
            return queue_fault(session, peeked.id, fault) ? PARSE_OK : PARSE_STOP;
        }
    }
    if (rest.size < length) {
        session->wanted_bytes = rest.size < PEEK_BYTES ? 0 : NATIVE_LENGTH_BYTES + length;
        return PARSE_MORE;
    }
    *used = NATIVE_LENGTH_BYTES + length;
    return start(session, bytes_of(rest.data, length)) ? PARSE_OK : PARSE_STOP;
}

static void write_preface(struct session *session, struct output *output) {
    struct native_state *state = session->state;
    if (!state->preface_written) {
        state->preface_written = true;
        buf_append(&output->buf, NATIVE_PREFACE, NATIVE_PREFACE_BYTES);
    }
}

// A failure is passed on only if no slot can have been flushed. Otherwise the outcome is unknown.
static void reply_flush(const struct request *request, struct output *output) {
    enum op_status failure = OP_OK;
    size_t untouched = 0;
    for (size_t i = 0; i < request->op_count; i++) {
        enum op_status status = request->ops[i].result.status;
        if (status != OP_OK) {
            failure = status;
            untouched += status != OP_OUTCOME_UNKNOWN;
        }
    }
    uint64_t id = request->words[WORD_ID];
    if (failure == OP_OK) {
        native_encode_status(output, id, NATIVE_STATUS(OK), NULL);
    } else if (untouched == request->op_count) {
        native_encode_failure(output, id, failure);
    } else {
        native_encode_status(output, id, NATIVE_STATUS(OUTCOME_UNKNOWN),
                             "the flush did not reach every key's owner; send it again");
    }
}

static void reply_other(struct session *session, struct request *request, struct output *output) {
    const struct server_api *server = session->server;
    uint64_t id = request->words[WORD_ID];
    uint64_t argument = request->words[WORD_ARGUMENT];
    switch (request->command) {
    case ANSWER_PREFACE:
        write_preface(session, output);
        break;
    case ANSWER_STATUS:
        native_encode_status(output, id, (Ringcache__Client__Status)argument,
                             (const char *)request->source.data);
        break;
    case NATIVE_BATCH:
        native_encode_batch(output, id, request->ops, request->op_count, session->now_ms);
        break;
    case NATIVE_FLUSH:
        reply_flush(request, output);
        break;
    case NATIVE_STATS:
        native_describe_stats(server, id, output);
        break;
    case NATIVE_RING:
        native_describe_ring(server, id, argument, output);
        break;
    case NATIVE_HOT_KEYS:
        native_describe_hot_keys(server, id, output);
        break;
    default: // Auth and Ping
        native_describe_self(server, id, output);
    }
}

static enum reply_status reply_leave(struct session *session, const struct request *request,
                                     struct output *output) {
    const struct server_api *server = session->server;
    if (!session->awaits_farewell) {
        server->leave(server->context);
    }
    session->awaits_farewell = request->words[WORD_ARGUMENT] && !server->farewell;
    if (session->awaits_farewell) {
        return REPLY_LATER;
    }
    native_describe_farewell(server->farewell, request->words[WORD_ID], output);
    return REPLY_DONE;
}

static enum reply_status reply(struct session *session, struct request *request,
                               struct output *output) {
    if (request->command >= NATIVE_GET && request->command < NATIVE_BATCH) {
        native_encode_op(output, request->words[WORD_ID], request->ops, session->now_ms);
    } else if (request->command == NATIVE_LEAVE) {
        return reply_leave(session, request, output);
    } else {
        reply_other(session, request, output);
    }
    return REPLY_DONE;
}

static void refuse(struct session *session, const char *reason, struct output *output) {
    write_preface(session, output);
    native_encode_status(output, 0, NATIVE_STATUS(REFUSED), reason);
}

static void describe(const struct session *session, struct client_facts *facts) {
    facts->db = ((const struct native_state *)session->state)->database;
}

const struct protocol protocol_native = {
    .name = "native",
    .state_bytes = sizeof(struct native_state),
    .parse = parse,
    .reply = reply,
    .refuse = refuse,
    .describe = describe,
};
