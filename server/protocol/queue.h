// What the files behind pipeline.h share: a queued request, and the steps that move the queue on.
#pragma once

#include "server/protocol/pipeline.h"

// The limit_bytes of an operation that is done.
#define OP_IS_DONE SIZE_MAX

struct entry {
    struct request request;
    struct entry *next;
    struct chunk *retired; // input that no later request points into
    size_t capacity;       // of this block
    size_t renewed_bytes;  // of the block that request_renew took, if any
    size_t weight_bytes;   // its part of pipeline.queued_bytes
    int64_t parsed_us;
    bool large;  // counted in dispatch.large_requests
    bool failed; // memory ran out: neither it nor any later request runs
    struct op first_ops[];
};

static inline void pipeline_wake(struct pipeline *pipeline) {
    list_append(&pipeline->dispatch->runnable, &pipeline->runnable);
}

static inline void pipeline_starve(struct pipeline *pipeline) {
    list_append(&pipeline->dispatch->starved, &pipeline->starved);
}

static inline void pipeline_set_time(struct pipeline *pipeline) {
    pipeline->session.now_ms = pipeline->dispatch->now_ms;
    pipeline->session.unix_skew_ms = pipeline->dispatch->unix_skew_ms;
}

extern const char pipeline_out_of_memory[];

// feed.c: parses, and adds operations to the batch, until something says to stop.
void pipeline_feed(struct pipeline *pipeline);

// answer.c: writes the replies that are due.
void pipeline_answer(struct pipeline *pipeline);
void pipeline_op_done(struct op *op);

// request.c: frees the oldest request.
void pipeline_pop(struct pipeline *pipeline);

// pipeline.c: gives an empty output a buffer from the pool.
void pipeline_prepare_output(struct pipeline *pipeline);

// admission.c decides how much a pipeline may hold.

// What a pipeline may do at the budget's present level.
struct window {
    size_t ahead_bytes;     // for requests, and again for their results, besides the oldest's
    size_t output_bytes;    // unread replies at which it stops
    size_t allowance_bytes; // for each operation
};

void admission_open(struct pipeline *pipeline);
struct window admission_window(const struct pipeline *pipeline);
enum flow_admission admission_admit(struct op *op, size_t size_bytes);

// Adapts the allowance to the largest of the values just answered.
void admission_learn(struct pipeline *pipeline, size_t largest_bytes, size_t requests);

// Tells the budget what the pipeline holds now.
void admission_charge(struct pipeline *pipeline);

// The first gives the overdraft back if its request has been answered and the reply taken.
void admission_review_overdraft(struct pipeline *pipeline);
void admission_return_overdraft(struct pipeline *pipeline);
