// Decides how much memory a connection may hold: how far it may read and work ahead of its client,
// and which large values it may fetch.
//
// Replies are bounded before they exist. Each operation is promised an allowance, and a larger
// value must be admitted. Later requests get only what is plentiful. The oldest may use memory that
// they may not, so it never waits for them.
#include "server/protocol/admission.h"

#include "common/util.h"
#include "server/protocol/limits.h"
#include "server/protocol/queue.h"

enum {
    KIB = 1024,
    SMALLEST_ALLOWANCE_BYTES = 512,
    FIRST_ALLOWANCE_BYTES = 4 * KIB,
    LARGEST_ALLOWANCE_BYTES = LIMIT_AHEAD_BYTES / 3,
    MODEST_REPLY_BYTES = 256 * KIB,
    VAST_REPLY_BYTES = 2 * LIMIT_AHEAD_BYTES, // when memory is short, refused and not kept waiting
    LONG_REQUEST_BYTES = 16 * KIB,
    FADE_REQUESTS = 1024, // an allowance that is not needed fades over about this many
    FADE_OPS = 16,
    SMALL_INPUT_BYTES = 16 * KIB, // always read, so that small requests are served however full
};

static const struct window windows[BUDGET_LEVELS] = {
    [BUDGET_EASY] = {LIMIT_AHEAD_BYTES, LIMIT_UNREAD_BYTES, LARGEST_ALLOWANCE_BYTES},
    [BUDGET_TIGHT] = {128 * KIB, 64 * KIB, LARGEST_ALLOWANCE_BYTES},
    [BUDGET_FULL] = {16 * KIB, 4 * KIB, KIB},
    [BUDGET_OVER] = {0, 1, SMALLEST_ALLOWANCE_BYTES},
};

void admission_open(struct pipeline *pipeline) {
    pipeline->admission.allowance_bytes = FIRST_ALLOWANCE_BYTES;
}

static size_t client_limit_bytes(const struct pipeline *pipeline) {
    const struct options *options = pipeline->session.server->options;
    return MAX_OF(options->client_buffer_bytes,
                  OPTIONS_CLIENT_BUFFER_VALUES * options->max_value_bytes);
}

// Half of the client's limit, since a protocol may copy the values into the output.
static size_t reply_limit_bytes(const struct pipeline *pipeline) {
    return client_limit_bytes(pipeline) / 2;
}

// Whether to take more from a client that is not reading its replies. It may be one that writes a
// whole pipeline first, and would wait for ever. That is allowed only after the password, and
// within both the node's budget and the client's limit.
static bool may_buffer(const struct pipeline *pipeline, enum budget_level level) {
    // Retired input is freed by answering, so it must not be what stops the answers.
    size_t lasting_bytes = pipeline->admission.charged_bytes -
                           MIN_OF(pipeline->admission.charged_bytes, pipeline->input.retired_bytes);
    return pipeline->reader == READER_BLOCKED && pipeline->session.authenticated &&
           level < BUDGET_FULL && lasting_bytes < client_limit_bytes(pipeline);
}

struct window admission_window(const struct pipeline *pipeline) {
    enum budget_level level = budget_level(&pipeline->dispatch->share, 0);
    struct window window =
        windows[pipeline->session.authenticated ? level : MAX_OF(level, BUDGET_FULL)];
    if (pipeline->dispatch->promised_bytes > LIMIT_WORKER_PROMISED_BYTES) {
        window.ahead_bytes = MIN_OF(window.ahead_bytes, windows[BUDGET_TIGHT].ahead_bytes);
    }
    window.allowance_bytes = MIN_OF(window.allowance_bytes, pipeline->admission.allowance_bytes);
    if (pipeline->admission.refusing || pipeline->result_bytes > reply_limit_bytes(pipeline) ||
        (level >= BUDGET_FULL && pipeline->result_bytes > SMALL_INPUT_BYTES)) {
        window.allowance_bytes = 0; // so that each further value has to be admitted
    }
    // A client that writes a whole pipeline before it reads needs either its requests or its
    // replies buffered. Keeping the two level costs at most twice the smaller.
    if (may_buffer(pipeline, level)) {
        window.output_bytes = MAX_OF(window.output_bytes, input_unparsed(&pipeline->input).size);
    }
    return window;
}

static bool output_is_full(const struct pipeline *pipeline) {
    size_t size = output_size(&pipeline->output);
    return size > 0 && size >= admission_window(pipeline).output_bytes;
}

bool pipeline_is_congested(const struct pipeline *pipeline) {
    // One that was held back stays so when the window widens, since nothing tells it of that.
    return pipeline->admission.held_back || output_is_full(pipeline);
}

void admission_learn(struct pipeline *pipeline, size_t largest_bytes, size_t requests) {
    size_t old = pipeline->admission.allowance_bytes;
    size_t faded = old - old * MIN_OF(requests, FADE_REQUESTS / 2) / FADE_REQUESTS;
    size_t needed = MIN_OF(largest_bytes + largest_bytes / 4, LARGEST_ALLOWANCE_BYTES);
    pipeline->admission.allowance_bytes = MAX_OF(MAX_OF(faded, needed), SMALLEST_ALLOWANCE_BYTES);
}

void admission_charge(struct pipeline *pipeline) {
    pipeline->dispatch->promised_bytes +=
        pipeline->admission.promised_bytes - pipeline->admission.charged_promise_bytes;
    pipeline->admission.charged_promise_bytes = pipeline->admission.promised_bytes;
    size_t bytes = input_footprint(&pipeline->input) + pipeline->session.held_bytes +
                   pipeline->queued_bytes + pipeline->admission.promised_bytes +
                   pipeline->result_bytes + pipeline->trailer_bytes +
                   output_footprint(&pipeline->output);
    int64_t change = (int64_t)bytes - (int64_t)pipeline->admission.charged_bytes;
    pipeline->admission.charged_bytes = bytes;
    budget_add(&pipeline->dispatch->share, change);
    counters_add(pipeline->session.server->counters, COUNTER_BUFFER_BYTES, (uint64_t)change);
}

static bool take_overdraft(struct pipeline *pipeline) {
    if (pipeline->admission.overdraft == OVERDRAFT_NONE &&
        !atomic_exchange(&pipeline->dispatch->share.budget->overdraft_taken, true)) {
        pipeline->admission.overdraft = OVERDRAFT_TAKEN;
    }
    return pipeline->admission.overdraft != OVERDRAFT_NONE;
}

// The one holder of the overdraft goes on, so some request always finishes and frees memory. The
// others wait, for --request-timeout at most.
static enum flow_admission wait_for_memory(struct pipeline *pipeline) {
    if (take_overdraft(pipeline)) {
        return FLOW_ADMIT;
    }
    int64_t now_ms = pipeline->dispatch->now_ms;
    if (pipeline->admission.starved_since_ms == 0) {
        pipeline->admission.starved_since_ms = now_ms;
    }
    if (now_ms - pipeline->admission.starved_since_ms >
        pipeline->session.server->options->request_timeout_ms) {
        return FLOW_REFUSE;
    }
    pipeline_starve(pipeline);
    return FLOW_WAIT;
}

static enum flow_admission admit_oldest(struct pipeline *pipeline, const struct op *op,
                                        size_t size_bytes) {
    const struct request *request = &pipeline->oldest->request;
    // This may include results of later requests, which the window bounds.
    size_t gathered_bytes = request->op_count > 1 ? pipeline->result_bytes : 0;
    if (pipeline->admission.refusing ||
        (gathered_bytes > 0 &&
         gathered_bytes + size_bytes > reply_limit_bytes(pipeline) + LIMIT_AHEAD_BYTES)) {
        return FLOW_REFUSE;
    }
    // The first unfinished operation goes in any case: those with promises may be queued behind it.
    bool first = op == &request->ops[pipeline->finished_ops];
    if (output_is_full(pipeline) || (!first && pipeline->admission.promised_bytes + size_bytes >
                                                   2 * admission_window(pipeline).ahead_bytes)) {
        return FLOW_WAIT;
    }
    // The last quarter of the budget is kept for replies of about one value.
    enum budget_level level = budget_level(&pipeline->dispatch->share, size_bytes);
    if (level < (gathered_bytes > MODEST_REPLY_BYTES ? BUDGET_FULL : BUDGET_OVER)) {
        return FLOW_ADMIT;
    }
    return gathered_bytes > VAST_REPLY_BYTES ? FLOW_REFUSE : wait_for_memory(pipeline);
}

static enum flow_admission admit_later(const struct pipeline *pipeline, size_t size_bytes) {
    bool fits = pipeline->result_bytes + pipeline->admission.promised_bytes + size_bytes <=
                admission_window(pipeline).ahead_bytes;
    return fits && !output_is_full(pipeline) ? FLOW_ADMIT : FLOW_WAIT;
}

enum flow_admission admission_admit(struct op *op, size_t size_bytes) {
    struct pipeline *pipeline = CONTAINER_OF(op->flow, struct pipeline, flow);
    if (pipeline->state >= PIPELINE_ABANDONED) {
        return FLOW_REFUSE;
    }
    const struct request *request = &pipeline->oldest->request;
    bool oldest = (uintptr_t)op - (uintptr_t)request->ops < request->op_count * sizeof *op;
    enum flow_admission verdict =
        oldest ? admit_oldest(pipeline, op, size_bytes) : admit_later(pipeline, size_bytes);
    if (verdict == FLOW_ADMIT && size_bytes > op->limit_bytes) {
        pipeline->admission.promised_bytes += size_bytes - op->limit_bytes;
        op->limit_bytes = size_bytes;
        admission_charge(pipeline);
    }
    if (verdict == FLOW_WAIT) {
        pipeline->admission.ops_waiting = true;
        pipeline->admission.held_back |= output_size(&pipeline->output) > 0;
    }
    pipeline->admission.refusing |= verdict == FLOW_REFUSE;
    return verdict;
}

bool admission_may_parse(struct pipeline *pipeline) {
    // What a request takes is not known until it is made, so with memory short, large ones wait for
    // each other. With none left, any request might be large.
    const struct dispatch *dispatch = pipeline->dispatch;
    if (dispatch->large_requests > 0 && pipeline->admission.overdraft == OVERDRAFT_NONE &&
        budget_level(&dispatch->share, 0) >=
            (pipeline->admission.long_request ? BUDGET_FULL : BUDGET_OVER)) {
        pipeline_starve(pipeline);
        return false;
    }
    return true;
}

bool admission_may_add_output(struct pipeline *pipeline, size_t most_bytes) {
    if (output_size(&pipeline->output) >= most_bytes) {
        pipeline->admission.held_back = true;
        return false;
    }
    return true;
}

void admission_retry(struct pipeline *pipeline) {
    // Both are cleared first, since cluster_resume asks admission_admit, which may set them again.
    pipeline->admission.held_back = false;
    if (pipeline->admission.ops_waiting) {
        pipeline->admission.ops_waiting = false;
        cluster_resume(pipeline->dispatch->cluster, &pipeline->flow);
    }
}

void admission_parsed(struct pipeline *pipeline, size_t unfinished_bytes) {
    pipeline->admission.long_request = unfinished_bytes >= LONG_REQUEST_BYTES;
}

size_t admission_allowance(const struct window *window, const struct op *op) {
    bool needs_it = window->allowance_bytes <= SMALLEST_ALLOWANCE_BYTES;
    for (size_t i = 0; i <= op->group_rest && !needs_it; i++) {
        needs_it = !op_returns_little(&op[i]);
    }
    return needs_it ? window->allowance_bytes : SMALLEST_ALLOWANCE_BYTES;
}

void admission_op_started(struct pipeline *pipeline, struct op *op, size_t allowance_bytes) {
    op->limit_bytes = allowance_bytes;
    pipeline->admission.promised_bytes += allowance_bytes;
}

// An allowance so large that it holds operations back fades with each one that leaves it unused,
// and so within one request too.
void admission_op_done(struct pipeline *pipeline, const struct op *op) {
    struct admission *admission = &pipeline->admission;
    admission->promised_bytes -= op->limit_bytes;
    if (op->limit_bytes > FIRST_ALLOWANCE_BYTES &&
        admission->allowance_bytes > FIRST_ALLOWANCE_BYTES && !op->group_rest) {
        size_t size = op->result.value.size;
        size_t faded = admission->allowance_bytes - admission->allowance_bytes / FADE_OPS;
        admission->allowance_bytes =
            MAX_OF(faded, MIN_OF(size + size / 4, admission->allowance_bytes));
    }
}

void admission_spend_overdraft(struct pipeline *pipeline) {
    if (pipeline->admission.overdraft == OVERDRAFT_TAKEN) {
        pipeline->admission.overdraft = OVERDRAFT_SPENT;
    }
}

void admission_answered(struct pipeline *pipeline) {
    pipeline->admission.starved_since_ms = 0;
    pipeline->admission.refusing = false;
    admission_spend_overdraft(pipeline);
}

void admission_reader_changed(struct pipeline *pipeline) {
    if (pipeline->admission.held_back) {
        pipeline->admission.held_back = false;
        pipeline_wake(pipeline);
    }
}

static void return_overdraft(struct pipeline *pipeline) {
    if (pipeline->admission.overdraft != OVERDRAFT_NONE) {
        pipeline->admission.overdraft = OVERDRAFT_NONE;
        atomic_store(&pipeline->dispatch->share.budget->overdraft_taken, false);
        pipeline->dispatch->starved_retry_ms = 0; // the next in line need not wait
    }
}

void admission_review_overdraft(struct pipeline *pipeline) {
    bool needless = !pipeline->oldest && pipeline->input.start == pipeline->input.end;
    if ((pipeline->admission.overdraft == OVERDRAFT_SPENT || needless) &&
        output_size(&pipeline->output) == 0) {
        return_overdraft(pipeline);
    }
}

void admission_close(struct pipeline *pipeline) {
    pipeline->admission.promised_bytes = 0;
    admission_charge(pipeline);
    return_overdraft(pipeline);
}

bool pipeline_wants_input(struct pipeline *pipeline) {
    if (pipeline_refuses_input(pipeline)) {
        return false;
    }
    if (input_unparsed(&pipeline->input).size < SMALL_INPUT_BYTES) {
        return true;
    }
    struct dispatch *dispatch = pipeline->dispatch;
    enum budget_level level = budget_level(&dispatch->share, 0);
    if (pipeline->partial_request) {
        if (level < BUDGET_FULL ||
            input_has_room(&pipeline->input, pipeline->session.wanted_bytes) ||
            (!pipeline->oldest && take_overdraft(pipeline))) {
            return true;
        }
        pipeline->parsed_ms = dispatch->now_ms; // the delay is not the client's
    }
    if (level >= BUDGET_FULL) {
        pipeline_starve(pipeline);
    }
    return may_buffer(pipeline, level) && pipeline_is_congested(pipeline);
}
