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

// It lives on the stack while its row's `run` is called, and borrows what it points to.
struct command {
    struct session *session;
    struct client *client;
    const struct command_spec *spec;
    const struct bytes *args; // the name is the first
    size_t count;
    struct bytes source; // the command as an array of bulk strings; lasts until it is answered
    size_t input_bytes;  // unparsed, from its start; 0 unless it comes straight from the client
    bool resp3;
    bool is_call;                // it is being run, and not refused or queued
    struct exec_batch *batch;    // NULL outside EXEC and procedure_call
    struct procedure *procedure; // NULL unless this is its run as one

    struct request *request; // once made
    struct buf *out;         // see command_out
    struct buf lost;         // takes the reply when there was no memory for a request
};

// What the reply to a command with operations is made from.
struct answer {
    struct session *session;
    struct output *output;
    struct buf *out;
    const struct command_spec *spec;
    const struct request *request;
    const struct op *ops;
    size_t op_count;
    bool resp3;
    uint64_t detail;
};

// Whether a word is `name`, which is in lower case, in any case.
bool resp_word_is(struct bytes word, const char *name);

// Runs `command->spec`, whose arity has been checked.
void command_run(struct command *command);

// A command's `run` makes exactly one request, through one of the following.

// Where to write a reply that needs no operation. It may be called again.
struct buf *command_out(struct command *command);

// A reply that is a string constant, with its framing.
void command_constant(struct command *command, const char *reply);

#define command_ok(command) command_constant(command, "+OK\r\n")
#define command_syntax_error(command) command_constant(command, "-ERR syntax error\r\n")
#define command_error(command, ...) resp_put_error(command_out(command), __VA_ARGS__)
void command_arity_error(struct command *command);

// Returns `count` zeroed operations, or NULL when memory has run out: then just return.
struct op *command_ops(struct command *command, size_t count);

// The same with one operation, on the first argument.
struct op *command_op(struct command *command, enum op_kind kind, uint32_t options);

// A barrier with no operations yet. Returns false when memory has run out.
bool command_barrier(struct command *command);

// Reads an argument. If it is no integer, replies with an error and returns false.
bool command_integer(struct command *command, size_t index, int64_t *number);

static inline void command_aim(const struct command *command, struct op *op, enum op_kind kind,
                               struct bytes key) {
    op->kind = kind;
    op->key.bytes = key;
    op->key.db = command->client->settings.db;
}

// Makes operations atomic if their keys share a slot.
void command_group_if_possible(struct op *ops, size_t count);

// Call for a request that is one group. The router keeps order only within a slot, so this makes it
// a barrier unless it keeps to one.
void command_keep_order(struct command *command);

// Whether a status is an error to the client, rather than one of a command's outcomes.
static inline bool resp_is_failure(enum op_status status) {
    return status > OP_SKIPPED;
}

// Writes the error for a failed operation. `partly` says that others of its command did write.
void resp_put_failure(struct buf *out, const struct op *op, bool partly);

// Within a procedure: if an operation has failed, replies with its error and returns true.
bool command_failed(struct command *command, const struct op *op);

// Writes the reply to a request whose operations are done.
void command_answer(struct session *session, const struct request *request, struct output *output);
