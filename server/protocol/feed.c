// Parses a connection's input into requests, and starts their operations as its window allows.
#include "common/util.h"
#include "server/protocol/limits.h"
#include "server/protocol/queue.h"

enum {
    STEPS_A_TURN = 2048, // requests parsed plus operations started, before others get their turn
    TLS_HANDSHAKE_RECORD = 0x16,
};

static bool choose_protocol(struct pipeline *pipeline) {
    struct bytes input = input_unparsed(&pipeline->input);
    if (input.size == 0 && pipeline->state != PIPELINE_INPUT_ENDED) {
        return false;
    }
    const struct port_protocols *port = pipeline->port;
    int first = input.size > 0 ? input.data[0] : -1;
    const struct protocol *protocol = first == port->first_byte ? port->marked : port->other;
    pipeline->session.state = must_calloc(1, protocol->state_bytes);
    pipeline->protocol = protocol;
    if (pipeline->refusal) {
        pipeline_advance(pipeline, PIPELINE_DRAINING);
    } else if (first == TLS_HANDSHAKE_RECORD) {
        pipeline_refuse(pipeline, "unexpected TLS handshake: connect without TLS, or start the "
                                  "node with --tls-cert and --tls-key");
    }
    return true;
}

// Notes what the protocol did with the requests that it has just made.
static void take_requests(struct pipeline *pipeline, size_t used) {
    for (struct entry *entry = pipeline->starting; entry; entry = entry->next) {
        size_t bytes = entry->request.text.capacity + (entry->next ? 0 : used);
        entry->weight_bytes += bytes;
        pipeline->queued_bytes += bytes;
        pipeline->barriers += entry->request.barrier;
        if (entry->request.close_after) {
            pipeline_advance(pipeline, PIPELINE_DRAINING);
        }
    }
}

static void wait_for_more(struct pipeline *pipeline, size_t offered_bytes, size_t most_bytes) {
    struct session *session = &pipeline->session;
    pipeline->partial_request = true;
    admission_parsed(pipeline, offered_bytes);
    session->wanted_bytes = MIN_OF(session->wanted_bytes, most_bytes);
    if (offered_bytes == most_bytes) {
        pipeline_refuse(pipeline, session->authenticated
                                      ? "the request is too large; send fewer keys at once"
                                      : "authentication required before a request this large");
    }
}

static void parse_one(struct pipeline *pipeline) {
    struct session *session = &pipeline->session;
    // The protocols have limits of their own, with better errors. This one is behind theirs.
    size_t most_bytes = session->authenticated
                            ? limit_request_bytes(session->server->options) + LIMIT_LINE_BYTES
                            : LIMIT_UNAUTHENTICATED_BYTES;
    struct bytes input = input_unparsed(&pipeline->input);
    input.size = MIN_OF(input.size, most_bytes);
    size_t used = 0;
    session->wanted_bytes = 0;
    enum parse_status status = pipeline->protocol->parse(session, input, &used);
    if (status == PARSE_OK) {
        pipeline->input.start += used;
        admission_parsed(pipeline, 0);
        session->wanted_bytes = 0;
    } else if (status == PARSE_MORE) {
        used = 0;
        wait_for_more(pipeline, input.size, most_bytes);
    } else {
        bool asked = pipeline->starting && pipeline->newest->request.close_after;
        counters_add(session->server->counters, COUNTER_PROTOCOL_ERRORS, !asked);
        pipeline_advance(pipeline, PIPELINE_DRAINING);
    }
    take_requests(pipeline, used);
}

static bool may_parse(struct pipeline *pipeline, const struct window *window) {
    if (pipeline->state >= PIPELINE_DRAINING || pipeline->partial_request ||
        pipeline->barriers > 0 || pipeline->input.start == pipeline->input.end ||
        (pipeline->oldest && pipeline->queued_bytes >= window->ahead_bytes)) {
        return false;
    }
    return admission_may_parse(pipeline);
}

// The oldest request may always have one operation in flight, so a pipeline never stalls. Any other
// operation must fit the window, and that of a later request beside the results that wait.
static bool may_start(const struct pipeline *pipeline, const struct window *window,
                      size_t allowance_bytes) {
    const struct entry *entry = pipeline->starting;
    size_t ahead_bytes = pipeline->admission.promised_bytes + allowance_bytes;
    if (entry != pipeline->oldest) {
        ahead_bytes += pipeline->result_bytes;
    } else if (pipeline->in_flight == 0) {
        return true;
    }
    return ahead_bytes <= window->ahead_bytes && pipeline->in_flight < LIMIT_OPS_IN_FLIGHT;
}

static void start_one(struct pipeline *pipeline, struct op *op, size_t allowance_bytes) {
    struct dispatch *dispatch = pipeline->dispatch;
    op->flow = &pipeline->flow;
    admission_op_started(pipeline, op, allowance_bytes);
    pipeline->in_flight++;
    pipeline->started_ops += 1 + op->group_rest;
    dispatch->batch[dispatch->batch_count++] = op;
    if (op_has_key(op)) {
        hot_keys_note(&dispatch->server->counters->hot_keys, op->key.bytes, op->key.db,
                      dispatch->now_ms);
    }
}

// Starts the next operation of the first request that has any left. Returns false if it must wait.
static bool start_next(struct pipeline *pipeline, const struct window *window) {
    struct entry *entry = pipeline->starting;
    struct request *request = &entry->request;
    // Once a barrier has started, `starting` stays on it until it is answered.
    if (entry->failed || (request->barrier && (entry != pipeline->oldest ||
                                               pipeline->started_ops >= request->op_count))) {
        return false;
    }
    if (request->op_count > 0) {
        struct op *op = &request->ops[pipeline->started_ops];
        size_t allowance_bytes = admission_allowance(window, op);
        if (!may_start(pipeline, window, allowance_bytes)) {
            return false;
        }
        start_one(pipeline, op, allowance_bytes);
    }
    if (pipeline->started_ops >= request->op_count && !request->barrier) {
        pipeline->starting = entry->next;
        pipeline->started_ops = 0;
    }
    return true;
}

static void take_steps(struct pipeline *pipeline) {
    struct dispatch *dispatch = pipeline->dispatch;
    struct window window = admission_window(pipeline);
    if (!admission_may_add_output(pipeline, window.output_bytes)) {
        return;
    }
    for (; pipeline->turn_steps < STEPS_A_TURN; pipeline->turn_steps++) {
        if (dispatch->batch_count == DISPATCH_BATCH_OPS) {
            pipeline_wake(pipeline);
            return;
        }
        if (pipeline->starting) {
            if (!start_next(pipeline, &window)) {
                return;
            }
        } else if (may_parse(pipeline, &window)) {
            parse_one(pipeline);
        } else {
            return;
        }
    }
    list_append(&dispatch->yielded, &pipeline->runnable);
}

void pipeline_feed(struct pipeline *pipeline) {
    struct dispatch *dispatch = pipeline->dispatch;
    list_append(&dispatch->answerable, &pipeline->answerable);
    if (pipeline->turn != dispatch->turn) {
        pipeline->turn = dispatch->turn;
        pipeline->turn_steps = 0;
    }
    pipeline->turn_steps++;
    admission_retry(pipeline);
    if (pipeline->state >= PIPELINE_ABANDONED ||
        (!pipeline->protocol && !choose_protocol(pipeline))) {
        return;
    }
    pipeline_set_time(pipeline);
    size_t start = pipeline->input.start;
    take_steps(pipeline);
    if (pipeline->input.start != start) {
        pipeline->parsed_ms = dispatch->now_ms;
        if (!pipeline->oldest) {
            admission_spend_overdraft(pipeline);
        }
    }
    admission_charge(pipeline);
}
