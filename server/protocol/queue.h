// What the files behind pipeline.h share: a queued request, and the steps that move the queue on.
#pragma once

#include "server/protocol/pipeline.h"

struct entry {
    struct request request;
    struct entry *next;
    struct chunk *retired;   // input that no later request points into
    struct trailer *trailer; // pushes that follow its reply, or NULL
    size_t capacity;         // of this block
    size_t renewed_bytes;    // of the block that request_renew took, if any
    size_t weight_bytes;     // its part of pipeline.queued_bytes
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

// answer.c
void pipeline_op_done(struct op *op);

// push.c: writes the trailer of an answered request, and frees it.
void pipeline_end_trailer(struct pipeline *pipeline, struct entry *entry);

// request.c: frees the oldest request.
void pipeline_pop(struct pipeline *pipeline);

// pipeline.c: makes a transition of the diagram in pipeline.h, and asserts that it is one.
void pipeline_enter(struct pipeline *pipeline, enum pipeline_state next);

// Enters `next`, which is not PIPELINE_FINISHED, unless the pipeline is there or beyond. Clients
// and sockets cause events in any order, so events come through here and cannot fail the assertion.
static inline void pipeline_advance(struct pipeline *pipeline, enum pipeline_state next) {
    if (pipeline->state < next) {
        pipeline_enter(pipeline, next);
    }
}

// pipeline.c: gives an empty output a buffer from the pool.
void pipeline_prepare_output(struct pipeline *pipeline);
