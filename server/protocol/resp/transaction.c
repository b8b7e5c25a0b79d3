// MULTI queues commands as they came. EXEC is a barrier that runs them as they would run alone,
// except that their requests become steps of its own, and their operations one array.
//
// That takes one round, unless a command sweeps the cluster: a round ends with each of those.
#include "server/protocol/resp/transaction.h"

#include "server/protocol/limits.h"
#include "server/protocol/resp/handlers.h"
#include "server/protocol/resp/sweep.h"

enum {
    // The reply to EXEC is written at once, so a few short commands must not make a vast one.
    MAX_REPORT_BYTES = 16 * 1024 * 1024,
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

void resp_multi(struct call *call) {
    if (call->client->transaction.open) {
        call_error(call, "ERR MULTI calls can not be nested");
        return;
    }
    call->client->transaction.open = true;
    call_ok(call);
}

void resp_discard(struct call *call) {
    if (!call->client->transaction.open) {
        call_error(call, "ERR DISCARD without MULTI");
        return;
    }
    transaction_end(call->session);
    call_ok(call);
}

// Returns why a command cannot join the queue, or NULL once it has.
static const char *try_to_queue(struct call *call, struct transaction *transaction) {
    size_t key_count = transaction->key_count + command_key_count(call->command, call->count);
    size_t limit_bytes = limit_request_bytes(call->session->host->options->max_value_bytes);
    if (transaction->watch_count && (call->command->flags & COMMAND_SWEEPS ||
                                     !call_keys_in_slot(call, transaction->watch_slot))) {
        return "ERR after WATCH a transaction must keep to the slot of the watched keys, since "
               "only a slot changes atomically; give all its keys the same {tag}";
    }
    if (transaction->spoiled) {
        return NULL;
    }
    if (transaction->command_count == LIMIT_QUEUED_COMMANDS) {
        return "ERR a transaction may have at most 100000 commands";
    }
    if (key_count + transaction->watch_count > LIMIT_ARGUMENTS) {
        return "ERR a transaction may have at most 262144 keys";
    }
    if (transaction->commands.size + call->source.size > limit_bytes) {
        return "ERR the transaction is larger than --max-value plus 64 MiB";
    }
    buf_append_bytes(&transaction->commands, call->source);
    transaction->command_count++;
    transaction->key_count = key_count;
    return transaction->commands.failed ? "OOM out of memory" : NULL;
}

void transaction_queue(struct call *call) {
    struct transaction *transaction = &call->client->transaction;
    const char *error = try_to_queue(call, transaction);
    if (error) {
        transaction->spoiled = true;
        buf_free(&transaction->commands);
        call_error(call, "%s", error);
    } else {
        call_constant(call, "+QUEUED\r\n");
    }
    client_count_held(call->session);
}

void resp_exec(struct call *call) {
    struct transaction *transaction = &call->client->transaction;
    if (!transaction->open) {
        call_error(call, "ERR EXEC without MULTI");
    } else if (transaction->spoiled) {
        transaction_end(call->session);
        call_error(call, "EXECABORT Transaction discarded because of previous errors.");
    } else if (call_barrier(call)) {
        transaction->running = true;
    }
}

// Runs queued commands into `batch`, as far as the next sweep. Returns false without memory.
static bool plan_steps(struct session *session, struct exec_batch *batch) {
    struct client *client = session->state;
    struct transaction *transaction = &client->transaction;
    while (transaction->planned_bytes < transaction->commands.size && !client->sweep.kind) {
        struct frame frame;
        if (!resp_frame_open(
                bytes_after(buf_bytes(&transaction->commands), transaction->planned_bytes),
                &frame)) {
            return false;
        }
        struct call call = {.session = session,
                            .client = client,
                            .command = command_resolve(frame.args, frame.count),
                            .args = frame.args,
                            .count = frame.count,
                            .source = frame.bytes,
                            .resp3 = client->settings.resp3,
                            .batch = batch};
        call_run(&call);
        transaction->planned_bytes += frame.bytes.size;
        buf_free(&call.lost);
        resp_frame_close(&frame);
        if (!call.request) {
            return false;
        }
    }
    return true;
}

// Gives the barrier the checks of the watched keys, and then the operations of the next steps.
static bool start_round(struct session *session, struct request *request) {
    struct transaction *transaction = &((struct client *)session->state)->transaction;
    struct exec_batch batch = {.steps = &transaction->steps};
    bool planned = plan_steps(session, &batch);
    size_t checks = transaction->watch_count;
    size_t count = checks + batch.ops.size / sizeof(struct op);
    planned = planned && request_renew(session, request, count);
    if (planned) {
        watch_fill_checks(transaction, request->ops, count);
        for (size_t i = checks; i < count; i++) {
            memcpy(&request->ops[i], batch.ops.data + (i - checks) * sizeof(struct op),
                   offsetof(struct op, result));
        }
        call_group_if_possible(request->ops, count);
    }
    buf_free(&batch.ops);
    client_count_held(session);
    transaction->in_flight = planned;
    return planned;
}

static void answer_steps(struct session *session, struct op *ops, struct output *output) {
    struct transaction *transaction = &((struct client *)session->state)->transaction;
    size_t count = 0;
    struct request *steps = steps_of(transaction, &count);
    for (size_t i = 0, first_op = transaction->watch_count; i < count && !steps[i].barrier; i++) {
        struct request *step = &steps[i];
        bool is_report = step->command && !step->op_count;
        size_t size_before = output->buf.size;
        step->ops = is_report || !step->command ? NULL : ops + first_op;
        first_op += step->op_count;
        if (is_report && transaction->report_bytes > MAX_REPORT_BYTES) {
            resp_put_error(&output->buf, "ERR the reply to the transaction is too large");
        } else {
            call_answer(session, step, output);
        }
        transaction->report_bytes += is_report ? output->buf.size - size_before : 0;
    }
    free_steps(transaction);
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
            buf_append_text(out, request->words[WORD_RESP3] ? "_\r\n" : "*-1\r\n");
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
    bool first_round = !transaction->replying && !transaction->in_flight;
    if (first_round) {
        transaction->settings_before = client->settings;
    }
    if (transaction->in_flight) {
        transaction->in_flight = false;
        if (transaction->replying || open_reply(transaction, request, &output->buf)) {
            transaction->replying = true;
            answer_steps(session, request->ops, output);
        } else {
            client->settings = transaction->settings_before;
        }
    }
    if (client->sweep.kind && sweep_resume(session, request, output) == REPLY_AGAIN) {
        return REPLY_AGAIN;
    }
    if (!output->buf.failed &&
        (first_round || transaction->planned_bytes < transaction->commands.size)) {
        if (start_round(session, request)) {
            return REPLY_AGAIN;
        }
        output->buf.failed = true;
    }
    transaction_end(session);
    return REPLY_DONE;
}
