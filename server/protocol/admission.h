// How much memory one pipeline may hold, and what it waits for when it may hold no more.
// For server/protocol/ alone, on the pipeline's thread.
#pragma once

#include "server/protocol/protocol.h"

struct pipeline;

// The budget has one overdraft (see budget.h), which one pipeline at a time holds for one request.
//
//   NONE --memory is short--> TAKEN --its request is answered--> SPENT --the reply is read--> NONE
//
// One that is TAKEN also goes back when the pipeline has nothing left to do, or closes.
enum overdraft {
    OVERDRAFT_NONE,
    OVERDRAFT_TAKEN,
    OVERDRAFT_SPENT,
};

// Part of a pipeline. Only admission.c changes it.
struct admission {
    size_t promised_bytes;        // that operations in flight may bring back
    size_t allowance_bytes;       // the limit_bytes of the next operation
    size_t charged_bytes;         // all that the pipeline holds, as last told to the budget
    size_t charged_promise_bytes; // its part of dispatch.promised_bytes
    int64_t starved_since_ms;     // 0 unless the oldest request waits for memory
    enum overdraft overdraft;

    // These are independent of each other.
    bool long_request; // the request being read has passed a size that few requests reach
    bool held_back;    // work waits for the client to read
    bool ops_waiting;  // the cluster worker holds operations that were told FLOW_WAIT
    bool refusing;     // a value was refused, so the oldest request gets no more large ones
};

// What a pipeline may do at the budget's present level.
struct window {
    size_t ahead_bytes;     // for requests, and again for their results, besides the oldest's
    size_t output_bytes;    // unread replies at which it stops
    size_t allowance_bytes; // for each operation
};

void admission_open(struct pipeline *pipeline);

// Gives back all that was charged. Call it once the pipeline's buffers are freed.
void admission_close(struct pipeline *pipeline);

// Questions.

struct window admission_window(const struct pipeline *pipeline);

// Whether there is memory to parse a request. If not, the pipeline is woken later to ask again.
bool admission_may_parse(struct pipeline *pipeline);

// Whether fewer than `most_bytes` of replies are unread. If not, the pipeline is held back until
// the client reads.
bool admission_may_add_output(struct pipeline *pipeline, size_t most_bytes);

// The function behind flow.admit.
enum flow_admission admission_admit(struct op *op, size_t size_bytes);

// Events, in the order in which a request meets them.

// The pipeline is fed, so whatever was told to wait asks again.
void admission_retry(struct pipeline *pipeline);

// The protocol has left so much of an unfinished request in the input: 0 after a whole one.
void admission_parsed(struct pipeline *pipeline, size_t unfinished_bytes);

// What an operation is promised: the window's allowance, unless it can return nothing large.
size_t admission_allowance(const struct window *window, const struct op *op);

// Promises an operation its allowance, and ends the promise.
void admission_op_started(struct pipeline *pipeline, struct op *op, size_t allowance_bytes);
void admission_op_done(struct pipeline *pipeline, const struct op *op);

// The oldest request has been answered.
void admission_answered(struct pipeline *pipeline);

// What was parsed made no request, so no answer will come to spend an overdraft.
void admission_spend_overdraft(struct pipeline *pipeline);

// Adapts the allowance to the largest of the values just answered.
void admission_learn(struct pipeline *pipeline, size_t largest_bytes, size_t requests);

// The client has read some replies, or has begun or ceased to block. Wakes what was held back.
void admission_reader_changed(struct pipeline *pipeline);

// Gives the overdraft back if its request has been answered and the reply taken.
void admission_review_overdraft(struct pipeline *pipeline);

// Tells the budget what the pipeline holds now.
void admission_charge(struct pipeline *pipeline);
