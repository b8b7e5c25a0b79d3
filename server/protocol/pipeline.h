// One client connection without its socket: bytes in, a queue of requests, and bytes out.
//
//   input --parse--> oldest ... starting ... newest --reply, in order--> output
//                    \ submitted /\  not yet  /
//
// It belongs to the thread of its dispatch.
#pragma once

#include "server/protocol/dispatch.h"
#include "server/protocol/input.h"
#include "server/protocol/output.h"

struct entry;

// The protocols of a port, and the first byte that tells them apart.
struct port_protocols {
    uint8_t first_byte;
    const struct protocol *marked; // spoken by clients that start with that byte
    const struct protocol *other;
};

// Others may read `session` and `output`. The rest is for server/protocol/ alone.
struct pipeline {
    struct session session;
    struct dispatch *dispatch;
    const struct port_protocols *port;
    const struct protocol *protocol; // NULL before the first byte
    struct flow flow;
    struct input input;
    struct output output;

    struct entry *oldest, *newest, *starting;
    size_t started_ops;  // of `starting`
    size_t finished_ops; // of `oldest`: so many at its front are known to be done
    size_t in_flight;
    size_t barriers;
    const char *refusal; // to be written after the replies

    size_t queued_bytes;    // of the requests, with the input that they were made from
    size_t promised_bytes;  // that operations in flight may bring back
    size_t result_bytes;    // brought back, and not yet in the output
    size_t allowance_bytes; // the limit_bytes of the next operation
    size_t usual_output_bytes;
    size_t charged_bytes;         // all that it holds, as last told to the budget
    size_t charged_promise_bytes; // its part of dispatch.promised_bytes

    uint64_t turn;
    size_t turn_steps;
    int64_t starved_since_ms; // 0 unless its oldest request waits for memory
    int64_t parsed_ms;        // when it last had no part of a request, or waited for the server

    bool hungry;        // the unparsed input is not a whole request
    bool long_request;  // and it has been so at a size that few requests reach
    bool input_ended;   // the client sends no more
    bool stopped;       // nothing more is parsed
    bool abandoned;     // nothing more is started or answered
    bool muted;         // replies are thrown away
    bool finished;      // nothing more will be added to the output
    bool write_blocked; // the client has not taken all that it was offered
    bool held_back;     // work waits for the client to read
    bool holding;       // the cluster worker holds operations that were told to wait
    bool refusing;      // the oldest request's reply is too large
    bool progressed;
    bool overdraft_used; // the request that it was taken for has been answered
    bool overdrawn;      // has the budget's overdraft

    struct list runnable, answerable, changed, starved;
};

// `port` and `address` outlive the pipeline, which must not move.
void pipeline_open(struct pipeline *pipeline, struct dispatch *dispatch,
                   const struct port_protocols *port, uint64_t id, const char *address);

// Call once pipeline_is_finished, or after node_free.
void pipeline_close(struct pipeline *pipeline);

// Whether to read now. If not, dispatch_next_changed says when to ask again.
bool pipeline_wants_input(struct pipeline *pipeline);

// Returns where to read up to *size bytes, or NULL when memory has run out and the client has been
// refused. Follow it with pipeline_received, even of nothing.
uint8_t *pipeline_input_room(struct pipeline *pipeline, size_t *size);
void pipeline_received(struct pipeline *pipeline, size_t size);

// The client sends no more. The whole requests that it sent still run and are answered.
void pipeline_end_input(struct pipeline *pipeline);

// The client took `size` bytes of the output, and then, if `blocked`, would take no more.
void pipeline_sent(struct pipeline *pipeline, size_t size, bool blocked);

// The client cannot be written to. Its requests still run.
void pipeline_mute(struct pipeline *pipeline);

// Parses no more, answers the requests so far, and then gives `reason`, a constant, as an error.
// Before the first byte, it waits for that or for pipeline_end_input, to know the protocol.
void pipeline_refuse(struct pipeline *pipeline, const char *reason);

// Drops the output and all that has not started. It finishes once the operations in flight have.
void pipeline_abandon(struct pipeline *pipeline);

static inline bool pipeline_is_finished(const struct pipeline *pipeline) {
    return pipeline->finished;
}

// Whether it will never again want input.
static inline bool pipeline_refuses_input(const struct pipeline *pipeline) {
    return pipeline->stopped || pipeline->input_ended;
}

static inline bool pipeline_has_requests(const struct pipeline *pipeline) {
    return pipeline->oldest != NULL;
}

// Has dispatch_next_changed return it in the next turn.
static inline void pipeline_touch(struct pipeline *pipeline) {
    list_append(&pipeline->dispatch->changed, &pipeline->changed);
}

// Whether the client has left so many replies unread that its further requests must wait.
bool pipeline_is_congested(const struct pipeline *pipeline);

// Since when the client has left a request or a transaction unfinished, or INT64_MAX.
int64_t pipeline_unfinished_since_ms(const struct pipeline *pipeline);

// The memory that it holds.
static inline size_t pipeline_footprint(const struct pipeline *pipeline) {
    return pipeline->charged_bytes;
}
