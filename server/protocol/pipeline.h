// One client connection without its socket: bytes in, a queue of requests, and bytes out.
//
//   input --parse--> oldest ... starting ... newest --reply, in order--> output
//                    \ submitted /\  not yet  /
//
// Its life goes one way. A state may be skipped, but only a pipeline that is ending can finish:
//
//   OPEN ---> INPUT_ENDED ---> DRAINING ---> ABANDONED
//                  |              |              |
//                  +--------------+--------------+---> FINISHED, once no request is left
//
// It belongs to the thread of its dispatch.
#pragma once

#include "server/protocol/admission.h"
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

// In the order of the diagram, so that `<` means "not yet".
enum pipeline_state {
    PIPELINE_OPEN,        // it reads, parses, runs and answers
    PIPELINE_INPUT_ENDED, // nothing more is read; the whole requests in the input are still parsed
    PIPELINE_DRAINING,    // nothing more is parsed; the queued requests still run and are answered
    PIPELINE_ABANDONED,   // nothing more is started or answered; operations in flight are awaited
    PIPELINE_FINISHED,    // nothing more will be added to the output
};

// How the client takes its replies. It is independent of the state: a client that cannot be written
// to may have sent writes, which must still run.
enum pipeline_reader {
    READER_KEEPING_UP,
    READER_BLOCKED, // it has not taken all that it was offered
    READER_GONE,    // replies are thrown away, from now on
};

// Others may read `session` and `output`. The rest is for server/protocol/ alone.
struct pipeline {
    struct session session;
    struct dispatch *dispatch;
    const struct port_protocols *port;
    const struct protocol *protocol; // NULL before the first byte
    enum pipeline_state state;       // changed only by pipeline_enter
    enum pipeline_reader reader;
    struct flow flow;
    struct input input;
    struct output output;

    struct entry *oldest, *newest, *starting;
    size_t started_ops;  // of `starting`
    size_t finished_ops; // of `oldest`: so many at its front are known to be done
    size_t in_flight;
    size_t barriers;
    const char *refusal; // to be written after the replies

    size_t queued_bytes;  // of the requests, with the input that they were made from
    size_t result_bytes;  // brought back, and not yet in the output
    size_t trailer_bytes; // of pushes that wait for a reply
    size_t usual_output_bytes;
    struct admission admission;

    uint64_t turn;
    size_t turn_steps;
    int64_t parsed_ms;  // when it last had no part of a request, or waited for the server
    int64_t headway_ms; // when it had last moved another LIMIT_HEADWAY_BYTES, either way
    size_t moved_bytes; // since then

    bool partial_request; // the unparsed input is not a whole request
    bool progressed;      // something ended since pipeline_answer last ran, so more may start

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

// Writes the replies that are due, without calling the cluster worker.
void pipeline_answer(struct pipeline *pipeline);

// Drops the output and all that has not started. It finishes once the operations in flight have.
void pipeline_abandon(struct pipeline *pipeline);

static inline bool pipeline_is_finished(const struct pipeline *pipeline) {
    return pipeline->state == PIPELINE_FINISHED;
}

// Whether it will never again want input.
static inline bool pipeline_refuses_input(const struct pipeline *pipeline) {
    return pipeline->state != PIPELINE_OPEN;
}

static inline bool pipeline_has_requests(const struct pipeline *pipeline) {
    return pipeline->oldest != NULL;
}

// Has dispatch_next_changed return it in the next turn.
static inline void pipeline_touch(struct pipeline *pipeline) {
    list_append(&pipeline->dispatch->changed, &pipeline->changed);
}

// Lets the protocol push, and sends urgent pushes ahead of replies that are late. Call it a few
// times a second.
void pipeline_check_pushes(struct pipeline *pipeline, int64_t now_ms);

// Whether the client has left so many replies unread that its further requests must wait.
bool pipeline_is_congested(const struct pipeline *pipeline);

// Since when the client has left a request or a transaction unfinished, or INT64_MAX.
int64_t pipeline_unfinished_since_ms(const struct pipeline *pipeline);

// The memory that it holds.
static inline size_t pipeline_footprint(const struct pipeline *pipeline) {
    return pipeline->admission.charged_bytes;
}
