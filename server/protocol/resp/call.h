// One command on its way from its arguments to a request, and from that request to its reply.
//
// Commands run in the order of arrival, but are answered later, when the connection's settings may
// have changed. So a request carries all that its reply needs.
#pragma once

#include "common/text.h"
#include "server/protocol/resp/client.h"
#include "server/protocol/resp/put.h"
#include "server/protocol/resp/table.h"

// The meaning of request.words. Its `command` is 0 if the reply is ready in `source` or `text`, and
// otherwise one more than the command's place in the table.
enum {
    WORD_RESP3,
    WORD_DETAIL, // the command's own
};

// Where the commands of a transaction put what would otherwise be requests of the session.
struct exec_batch {
    struct buf *steps; // struct request, whose `ops` are not set yet
    struct buf ops;    // struct op
};

struct call {
    struct session *session;
    struct client *client;
    const struct command *command;
    const struct bytes *args; // the name is the first
    size_t count;
    struct bytes source; // the command as an array of bulk strings; lasts until it is answered
    bool resp3;
    struct exec_batch *batch; // NULL outside EXEC

    struct request *request; // once made
    struct buf *out;         // see call_out
    struct buf lost;         // takes the reply when there was no memory for a request
};

// What the reply to a command with operations is made from.
struct answer {
    struct session *session;
    struct output *output;
    struct buf *out;
    const struct command *command;
    const struct op *ops;
    size_t op_count;
    bool resp3;
    uint64_t detail;
};

// Whether a word is `name`, which is in lower case, in any case.
bool resp_word_is(struct bytes word, const char *name);

// Runs `call->command`, whose arity has been checked.
void call_run(struct call *call);

// A command's `run` makes exactly one request, through one of the following.

// Where to write a reply that needs no operation. It may be called again.
struct buf *call_out(struct call *call);

// A reply that is a string constant, with its framing.
void call_constant(struct call *call, const char *reply);

#define call_ok(call) call_constant(call, "+OK\r\n")
#define call_syntax_error(call) call_constant(call, "-ERR syntax error\r\n")
#define call_error(call, ...) resp_put_error(call_out(call), __VA_ARGS__)
void call_arity_error(struct call *call);

// Returns `count` zeroed operations, or NULL when memory has run out: then just return.
struct op *call_ops(struct call *call, size_t count);

// The same with one operation, on the first argument.
struct op *call_op(struct call *call, enum op_kind kind, uint32_t options);

// A barrier with no operations yet. Returns false when memory has run out.
bool call_barrier(struct call *call);

// Reads an argument. If it is no integer, replies with an error and returns false.
bool call_integer(struct call *call, size_t index, int64_t *number);

static inline void call_aim(const struct call *call, struct op *op, enum op_kind kind,
                            struct bytes key) {
    op->kind = kind;
    op->key.bytes = key;
    op->key.db = call->client->settings.db;
}

// Makes operations atomic if their keys share a slot.
void call_group_if_possible(struct op *ops, size_t count);

// Whether all the keys of a command are in `slot`.
bool call_keys_in_slot(const struct call *call, unsigned slot);

// Whether a status is an error to the client, rather than one of a command's outcomes.
static inline bool resp_is_failure(enum op_status status) {
    return status > OP_SKIPPED;
}

// Writes the error for a failed operation. `partly` says that others of its command did write.
void resp_put_failure(struct buf *out, const struct op *op, bool partly);

// Writes the reply to a request whose operations are done.
void call_answer(struct session *session, const struct request *request, struct output *output);
