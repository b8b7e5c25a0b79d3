// A call: dial, send one frame, and read one back.
#include "server/net/peer/call.h"

#include "common/util.h"
#include "server/net/peer/dial.h"
#include "server/net/peer/timer.h"

#include <stdlib.h>

struct peer_call {
    struct event_base *base;
    void (*done)(void *context, const struct peer_outcome *outcome, struct bytes reply);
    void *context;
    struct buf request; // as a frame
    struct peer_timer deadline;
    struct dial *dial;       // at first
    struct conduit *conduit; // afterwards
    struct peer_outcome outcome;
};

void peer_call_cancel(struct peer_call *call) {
    peer_timer_stop(&call->deadline);
    dial_cancel(call->dial);
    conduit_free(call->conduit);
    buf_free(&call->request);
    free(call);
}

static void finish(struct peer_call *call, struct bytes reply) {
    call->done(call->context, &call->outcome, reply);
    peer_call_cancel(call);
}

static void fail(struct peer_call *call, enum peer_status status, const char *cause) {
    call->outcome = peer_failure(status, cause);
    finish(call, bytes_of(NULL, 0));
}

static void time_out(void *owner) {
    fail(owner, PEER_TIMED_OUT, "it did not reply in time");
}

static void read_reply(void *owner) {
    struct peer_call *call = owner;
    struct bytes reply;
    enum scan scan =
        peer_frame_scan(buf_bytes(&call->conduit->input), PEER_MESSAGE_MAX_BYTES, &reply);
    if (scan == SCAN_FOUND) {
        finish(call, reply);
    } else if (scan == SCAN_INVALID) {
        fail(call, PEER_FAILED, "its reply is too long");
    } else if (call->conduit->error) {
        fail(call, PEER_FAILED, strerror(call->conduit->error));
    }
}

static void opened(void *owner, const struct peer_outcome *outcome, struct conduit *conduit) {
    struct peer_call *call = owner;
    call->dial = NULL;
    call->outcome = *outcome;
    call->conduit = conduit;
    if (!conduit) {
        finish(call, bytes_of(NULL, 0));
        return;
    }
    conduit_attach(conduit, call->base, read_reply, call);
    conduit_send_buf(conduit, &call->request);
    read_reply(call);
}

struct peer_call *peer_call_start(struct peer_transport *transport, struct event_base *base,
                                  const struct peer_call_config *config) {
    struct peer_call *call = must_calloc(1, sizeof *call);
    *call = (struct peer_call){.base = base, .done = config->done, .context = config->context};
    peer_frame_append(&call->request, config->request);
    peer_timer_init(&call->deadline, base, time_out, call);
    peer_timer_start(&call->deadline, config->timeout_ms);
    struct dial_config dial = {
        .host = config->host,
        .port = config->port,
        .opening = {PURPOSE(CALL), .sender_id = transport->id,
                    .recipient_id = config->recipient_id},
        .timeout_ms = config->timeout_ms,
        .done = opened,
        .owner = call,
    };
    call->dial = dial_start(transport, base, &dial);
    return call;
}
