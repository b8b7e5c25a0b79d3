// MULTI queues commands as they came. EXEC is a barrier that runs them as they would run alone,
// except that their requests become steps of its own, and their operations one group.
#include "server/protocol/resp/transaction.h"

#include "server/protocol/limits.h"
#include "server/protocol/resp/handlers.h"

enum {
    // The reply to EXEC is written at once, so a few short commands must not make a vast one.
    MAX_DEFERRED_BYTES = 16 * 1024 * 1024,
    // The same for replies that are written while planning, such as that of CLIENT TRACKINGINFO.
    MAX_PLANNED_REPLY_BYTES = 64 * 1024 * 1024,
};

static struct request *steps_of(const struct transaction *transaction, size_t *count) {
    *count = transaction->steps.size / sizeof(struct request);
    return (struct request *)transaction->steps.data;
}

static void free_steps(struct transaction *transaction) {
    size_t count = 0;
    struct request *steps = steps_of(transaction, &count);
    for (size_t i = 0; i < count; i++) {
        buf_free(&steps[i].text);
    }
    buf_free(&transaction->steps);
}

void transaction_end(struct session *session) {
    struct transaction *transaction = &((struct client *)session->state)->transaction;
    free_steps(transaction);
    buf_free(&transaction->commands);
    buf_free(&transaction->watches);
    *transaction = (struct transaction){0};
    client_count_held(session);
}

void transaction_spoil(struct client *client) {
    client->transaction.spoiled = client->transaction.open;
}

void resp_multi(struct command *command) {
    if (command->client->transaction.open) {
        command_error(command, "ERR MULTI calls can not be nested");
        return;
    }
    command->client->transaction.open = true;
    command_ok(command);
}

void resp_discard(struct command *command) {
    if (!command->client->transaction.open) {
        command_error(command, "ERR DISCARD without MULTI");
        return;
    }
    transaction_end(command->session);
    command_ok(command);
}

// Returns why a command cannot join the queue, or NULL once it has.
static const char *try_to_queue(struct command *command, struct transaction *transaction) {
    size_t key_count =
        transaction->key_count + spec_key_count(command->spec, command->args, command->count);
    size_t limit_bytes = limit_request_bytes(command->session->server->options);
    if (transaction->spoiled) {
        return NULL;
    }
    if (transaction->command_count == LIMIT_QUEUED_COMMANDS) {
        return "ERR a transaction may have at most 100000 commands";
    }
    if (key_count + transaction->watch_count > LIMIT_ARGUMENTS) {
        return "ERR a transaction may have at most 262144 keys";
    }
    if (transaction->commands.size + command->source.size > limit_bytes) {
        return "ERR the transaction is larger than 65 MiB, or a given --max-value plus 64 MiB";
    }
    buf_append_bytes(&transaction->commands, command->source);
    transaction->command_count++;
    transaction->key_count = key_count;
    return transaction->commands.failed ? "OOM out of memory" : NULL;
}

void transaction_queue(struct command *command) {
    struct transaction *transaction = &command->client->transaction;
    const char *error = try_to_queue(command, transaction);
    if (error) {
        transaction->spoiled = true;
        buf_free(&transaction->commands);
        command_error(command, "%s", error);
    } else {
        command_constant(command, "+QUEUED\r\n");
    }
    client_count_held(command->session);
}

void resp_exec(struct command *command) {
    struct transaction *transaction = &command->client->transaction;
    if (!transaction->open) {
        command_error(command, "ERR EXEC without MULTI");
    } else if (transaction->spoiled) {
        transaction_end(command->session);
        command_error(command, "EXECABORT Transaction discarded because of previous errors.");
    } else if (command_barrier(command)) {
        transaction->running = true;
    }
}

enum plan_outcome {
    PLAN_MADE,
    PLAN_TOO_LARGE,
    PLAN_NO_MEMORY,
};

// The checks of the watched keys, and the operations of the steps so far.
static size_t count_ops(const struct transaction *transaction, const struct exec_batch *batch) {
    return transaction->watch_count + batch->ops.size / sizeof(struct op);
}

// Runs the queued commands into `batch`. The limits on the queue do not bound the plan: MSETNX
// takes two operations for a key, and PUBSUB NUMSUB one for each channel, which is no key. So the
// plan is measured after each command.
static enum plan_outcome plan_steps(struct session *session, struct exec_batch *batch) {
    struct client *client = session->state;
    struct transaction *transaction = &client->transaction;
    size_t reply_bytes = 0;
    for (size_t planned_bytes = 0; planned_bytes < transaction->commands.size;) {
        struct frame frame;
        if (!resp_frame_open(bytes_after(buf_bytes(&transaction->commands), planned_bytes),
                             &frame)) {
            return PLAN_NO_MEMORY;
        }
        struct command command = {.session = session,
                                  .client = client,
                                  .spec = spec_resolve(frame.args, frame.count),
                                  .args = frame.args,
                                  .count = frame.count,
                                  .source = frame.bytes,
                                  .resp3 = client->settings.resp3,
                                  .batch = batch};
        command_run(&command);
        planned_bytes += frame.bytes.size;
        buf_free(&command.lost);
        resp_frame_close(&frame);
        if (!command.request) {
            return PLAN_NO_MEMORY;
        }
        reply_bytes += command.request->text.size;
        if (count_ops(transaction, batch) > LIMIT_REQUEST_OPS ||
            reply_bytes > MAX_PLANNED_REPLY_BYTES) {
            return PLAN_TOO_LARGE;
        }
    }
    return PLAN_MADE;
}

// Gives the barrier the checks of the watched keys, and then the operations of the steps.
static enum plan_outcome start(struct session *session, struct request *request) {
    struct transaction *transaction = &((struct client *)session->state)->transaction;
    struct exec_batch batch = {.steps = &transaction->steps};
    enum plan_outcome outcome = plan_steps(session, &batch);
    size_t checks = transaction->watch_count;
    size_t count = count_ops(transaction, &batch);
    if (outcome == PLAN_MADE && !request_renew(session, request, count)) {
        outcome = PLAN_NO_MEMORY;
    }
    if (outcome == PLAN_MADE) {
        watch_fill_checks(transaction, request->ops, count);
        for (size_t i = checks; i < count; i++) {
            memcpy(&request->ops[i], batch.ops.data + (i - checks) * sizeof(struct op),
                   offsetof(struct op, result));
        }
        for (size_t i = 0; i < count; i++) {
            request->ops[i].group_rest = i ? 0 : (uint32_t)count - 1;
        }
    }
    buf_free(&batch.ops);
    client_count_held(session);
    transaction->in_flight = outcome == PLAN_MADE;
    return outcome;
}

static void answer_steps(struct session *session, const struct request *exec,
                         struct output *output) {
    struct transaction *transaction = &((struct client *)session->state)->transaction;
    size_t count = 0;
    size_t deferred_bytes = 0; // of the replies to commands such as INFO
    struct request *steps = steps_of(transaction, &count);
    for (size_t i = 0, first_op = transaction->watch_count; i < count; i++) {
        struct request *step = &steps[i];
        bool is_deferred = step->command && !step->op_count;
        size_t size_before = output->buf.size;
        step->ops = is_deferred || !step->command ? NULL : exec->ops + first_op;
        first_op += step->op_count;
        if (is_deferred && deferred_bytes > MAX_DEFERRED_BYTES) {
            resp_put_error(&output->buf, "ERR the reply to the transaction is too large");
        } else {
            command_answer(session, step, output);
        }
        request_count_part(session, exec, step->stats_row, size_before);
        deferred_bytes += is_deferred ? output->buf.size - size_before : 0;
    }
}

// Starts the reply. Returns false if a watched key stopped the transaction, and the reply is whole.
static bool open_reply(const struct transaction *transaction, const struct request *request,
                       struct buf *out) {
    for (size_t i = 0; i < transaction->watch_count; i++) {
        const struct op *check = &request->ops[i];
        if (resp_is_failure(check->result.status)) {
            resp_put_failure(out, check, false);
            return false;
        }
        if (check->result.status != OP_OK) {
            resp_put_null_array(out, request->words[WORD_RESP3]);
            return false;
        }
    }
    resp_put_array(out, transaction->command_count);
    return true;
}

enum reply_status transaction_resume(struct session *session, struct request *request,
                                     struct output *output) {
    struct client *client = session->state;
    struct transaction *transaction = &client->transaction;
    if (!transaction->in_flight) {
        transaction->settings_before = client->settings;
        enum plan_outcome outcome = start(session, request);
        if (outcome == PLAN_MADE) {
            return REPLY_AGAIN;
        }
        if (outcome == PLAN_TOO_LARGE) {
            client->settings = transaction->settings_before;
            resp_put_error(&output->buf,
                           "EXECABORT Transaction discarded because of: it needs over %d "
                           "operations, or over %d MiB for replies; split it",
                           LIMIT_REQUEST_OPS, MAX_PLANNED_REPLY_BYTES >> 20);
        } else {
            output->buf.failed = true;
        }
    } else if (open_reply(transaction, request, &output->buf)) {
        answer_steps(session, request, output);
    } else {
        client->settings = transaction->settings_before;
    }
    transaction_end(session);
    return REPLY_DONE;
}
