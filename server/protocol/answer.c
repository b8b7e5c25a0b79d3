// Writes a connection's replies in the order of its requests, and counts what they did.
#include "common/prefetch.h"
#include "common/util.h"
#include "server/protocol/queue.h"

// Gathered over a run of replies, so that the counters are touched once.
struct reply_tally {
    uint64_t requests, hits, misses, writes, failures;
    size_t largest_bytes;
    int64_t parsed_us;     // of the latest requests,
    uint64_t parsed_count; // and how many those are
};

void pipeline_op_done(struct op *op) {
    struct pipeline *pipeline = CONTAINER_OF(op->flow, struct pipeline, flow);
    for (size_t i = 0; i <= op->group_rest; i++) {
        pipeline->result_bytes += op[i].result.value.size;
        pipeline->dispatch->fetched_bytes += op[i].result.value.size;
    }
    admission_op_done(pipeline, op);
    op->done = true;
    pipeline->in_flight--;
    pipeline->progressed = true;
    list_append(&pipeline->dispatch->answerable, &pipeline->answerable);
}

static bool oldest_is_done(struct pipeline *pipeline) {
    const struct request *request = &pipeline->oldest->request;
    while (pipeline->finished_ops < request->op_count) {
        const struct op *op = &request->ops[pipeline->finished_ops];
        if (!op->done) {
            return false;
        }
        pipeline->finished_ops += 1 + op->group_rest;
    }
    return true;
}

static void count_op(struct reply_tally *tally, const struct op *op) {
    enum op_status status = op->result.status;
    tally->largest_bytes = MAX_OF(tally->largest_bytes, op->result.value.size);
    if (status >= OP_UNAVAILABLE || status == OP_NO_MEMORY) {
        tally->failures++;
    } else if (op_row(op)->is_lookup) {
        tally->hits += status == OP_OK;
        tally->misses += status == OP_MISS;
    } else {
        tally->writes += op_has_key(op) && status != OP_SKIPPED && op_row(op)->writes;
    }
}

static void flush_latency(struct dispatch *dispatch, struct reply_tally *tally) {
    if (tally->parsed_us == dispatch->now_us) {
        dispatch->answered_at_once += tally->parsed_count;
    } else if (tally->parsed_count > 0) {
        counters_add_latency(dispatch->server->counters, LATENCY_REMOTE,
                             (uint64_t)(dispatch->now_us - tally->parsed_us), tally->parsed_count);
    }
    tally->parsed_count = 0;
}

static void flush_tally(struct pipeline *pipeline, struct reply_tally *tally) {
    struct counters *counters = pipeline->session.server->counters;
    flush_latency(pipeline->dispatch, tally);
    counters_add(counters, COUNTER_REQUESTS, tally->requests);
    counters_add(counters, COUNTER_HITS, tally->hits);
    counters_add(counters, COUNTER_MISSES, tally->misses);
    counters_add(counters, COUNTER_WRITES, tally->writes);
    counters_add(counters, COUNTER_FAILURES, tally->failures);
    admission_learn(pipeline, tally->largest_bytes, tally->requests);
    *tally = (struct reply_tally){0};
}

// Nothing after this point is started or answered.
static void cut_short(struct pipeline *pipeline) {
    pipeline_advance(pipeline, PIPELINE_ABANDONED);
    pipeline->progressed = true; // so that operations told to wait are asked about again
}

// Before the node has joined there is no owner to reach, and the client is told that instead.
static enum op_status why_unavailable(const struct server_api *server) {
    struct view *view = server->view(server->context);
    enum op_status status = view ? OP_UNAVAILABLE : OP_NOT_JOINED;
    view_release(view);
    return status;
}

// The reply starts at `start` in the output's buffer. Row 0 has no calls, but takes the errors of
// the requests that are none.
static inline void count_call(const struct pipeline *pipeline, const struct entry *entry,
                              unsigned stats_row, size_t start) {
    struct command_stats *stats = &pipeline->session.server->counters->commands;
    const struct buf *replies = &pipeline->output.buf;
    uint8_t mark = pipeline->protocol->error_mark;
    if (mark && replies->size > start && replies->data[start] == mark) {
        counter_cell_add(&stats->rows[stats_row].failed, 1);
    }
    if (stats_row) {
        command_stats_add_call(stats, stats_row,
                               (uint64_t)(pipeline->dispatch->now_us - entry->parsed_us));
    }
}

void request_count_part(struct session *session, const struct request *request, unsigned stats_row,
                        size_t start) {
    count_call(CONTAINER_OF(session, struct pipeline, session),
               CONTAINER_OF(request, const struct entry, request), stats_row, start);
}

// Returns false if the request has new operations instead, or is to be answered later.
static bool answer_oldest(struct pipeline *pipeline, struct reply_tally *tally) {
    struct entry *entry = pipeline->oldest;
    struct request *request = &entry->request;
    for (size_t i = 0; i < request->op_count; i++) {
        if (request->ops[i].result.status == OP_UNAVAILABLE) {
            request->ops[i].result.status = why_unavailable(pipeline->session.server);
        }
        count_op(tally, &request->ops[i]);
        pipeline->result_bytes -= request->ops[i].result.value.size;
    }
    size_t text_bytes = request->text.capacity;
    size_t start = pipeline->output.buf.size;
    enum reply_status status =
        pipeline->protocol->reply(&pipeline->session, request, &pipeline->output);
    if (status == REPLY_LATER) {
        return false;
    }
    pipeline->finished_ops = 0;
    admission_answered(pipeline);
    pipeline->progressed = true;
    if (entry->failed) {
        cut_short(pipeline);
        return false;
    }
    if (status == REPLY_AGAIN) {
        entry->weight_bytes += request->text.capacity - text_bytes;
        pipeline->queued_bytes += request->text.capacity - text_bytes;
        pipeline->started_ops = 0;
        return false;
    }
    if (pipeline->starting == entry) {
        pipeline->starting = entry->next;
        pipeline->started_ops = 0;
    }
    if (entry->parsed_us != tally->parsed_us) {
        flush_latency(pipeline->dispatch, tally);
        tally->parsed_us = entry->parsed_us;
    }
    tally->parsed_count++;
    tally->requests++;
    count_call(pipeline, entry, request->stats_row, start);
    pipeline->barriers -= request->barrier;
    if (request->close_after) {
        pipeline->refusal = NULL;
        cut_short(pipeline);
    }
    pipeline_pop(pipeline);
    return true;
}

static void answer_due(struct pipeline *pipeline) {
    struct reply_tally tally = {0};
    size_t most_bytes = admission_window(pipeline).output_bytes;
    pipeline_set_time(pipeline);
    while (pipeline->oldest && pipeline->state < PIPELINE_ABANDONED) {
        prefetch_bytes(pipeline->oldest->next, sizeof(struct entry) + offsetof(struct op, route));
        if (pipeline->oldest->failed) {
            cut_short(pipeline);
            break;
        }
        if (!oldest_is_done(pipeline)) {
            break;
        }
        if (!admission_may_add_output(pipeline, most_bytes)) {
            break;
        }
        if (!pipeline->output.buf.data) {
            pipeline_prepare_output(pipeline);
        }
        if (pipeline->oldest->request.barrier) {
            flush_tally(pipeline, &tally); // its reply may show the counters
        }
        if (!answer_oldest(pipeline, &tally)) {
            break;
        }
    }
    flush_tally(pipeline, &tally);
}

// With no request left: gives up the input if it is used, and finishes if no more will come.
static void settle(struct pipeline *pipeline) {
    bool used_up = pipeline->input.start == pipeline->input.end;
    bool last = pipeline->state >= PIPELINE_DRAINING ||
                (pipeline->state == PIPELINE_INPUT_ENDED && pipeline->protocol &&
                 (used_up || pipeline->partial_request));
    if (used_up || last) {
        input_clear(&pipeline->input, &pipeline->dispatch->pool);
    }
    if (last && !pipeline_is_finished(pipeline)) {
        pipeline_enter(pipeline, PIPELINE_FINISHED);
        if (pipeline->refusal && pipeline->protocol) {
            pipeline->protocol->refuse(&pipeline->session, pipeline->refusal, &pipeline->output);
        }
        if (pipeline->protocol && pipeline->protocol->finish) {
            pipeline->protocol->finish(&pipeline->session);
        }
    }
}

void pipeline_answer(struct pipeline *pipeline) {
    if (pipeline->oldest) {
        answer_due(pipeline);
    }
    // The router points into the requests until their operations are done.
    if (pipeline->state == PIPELINE_ABANDONED && pipeline->in_flight == 0) {
        while (pipeline->oldest) {
            pipeline_pop(pipeline);
        }
        pipeline->result_bytes = 0;
    }
    if (!pipeline->oldest) {
        settle(pipeline);
    }
    if (pipeline->output.buf.failed) {
        log_warn("dropped client %s: %s", pipeline->session.address, pipeline_out_of_memory);
        counters_add(pipeline->session.server->counters, COUNTER_CONNECTIONS_DROPPED, 1);
        pipeline_abandon(pipeline);
    } else if (pipeline->reader == READER_GONE) {
        output_free(&pipeline->output);
    }
    // An operation or a request that has ended has made room in the window, so whatever waited for
    // room gets another try.
    bool more = pipeline->starting || pipeline->admission.ops_waiting ||
                (pipeline->reader == READER_GONE && pipeline->oldest) ||
                (pipeline->input.start < pipeline->input.end && !pipeline->partial_request);
    if (pipeline->progressed && more) {
        pipeline_wake(pipeline);
    }
    pipeline->progressed = false;
    admission_review_overdraft(pipeline);
    admission_charge(pipeline);
    pipeline_touch(pipeline);
}
