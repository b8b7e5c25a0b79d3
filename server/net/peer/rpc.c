// An RPC: dial, send one frame, and read one back.
#include "server/net/peer/rpc.h"

#include "common/util.h"
#include "server/net/peer/dial.h"
#include "server/net/peer/timer.h"

#include <stdlib.h>

struct peer_rpc {
    struct event_base *base;
    void (*done)(void *context, const struct peer_outcome *outcome, struct bytes reply);
    void *context;
    struct buf request; // as a frame
    struct peer_timer deadline;
    struct dial *dial;        // at first
    struct peer_socket *sock; // afterwards
    struct peer_outcome outcome;
};

void peer_rpc_cancel(struct peer_rpc *rpc) {
    peer_timer_stop(&rpc->deadline);
    dial_cancel(rpc->dial);
    peer_socket_free(rpc->sock);
    buf_free(&rpc->request);
    free(rpc);
}

static void finish(struct peer_rpc *rpc, struct bytes reply) {
    rpc->done(rpc->context, &rpc->outcome, reply);
    peer_rpc_cancel(rpc);
}

static void fail(struct peer_rpc *rpc, enum peer_status status, const char *cause) {
    rpc->outcome = peer_failure(status, cause);
    finish(rpc, bytes_of(NULL, 0));
}

static void time_out(void *owner) {
    fail(owner, PEER_TIMED_OUT, "it did not reply in time");
}

static void read_reply(void *owner) {
    struct peer_rpc *rpc = owner;
    struct bytes reply;
    enum scan scan = peer_frame_scan(buf_bytes(&rpc->sock->input), PEER_MESSAGE_MAX_BYTES, &reply);
    if (scan == SCAN_FOUND) {
        finish(rpc, reply);
    } else if (scan == SCAN_INVALID) {
        fail(rpc, PEER_FAILED, "its reply is too long");
    } else if (rpc->sock->error) {
        fail(rpc, PEER_FAILED, strerror(rpc->sock->error));
    }
}

static void opened(void *owner, const struct peer_outcome *outcome, struct peer_socket *sock) {
    struct peer_rpc *rpc = owner;
    rpc->dial = NULL;
    rpc->outcome = *outcome;
    rpc->sock = sock;
    if (!sock) {
        finish(rpc, bytes_of(NULL, 0));
        return;
    }
    peer_socket_attach(sock, rpc->base, read_reply, rpc);
    peer_socket_send_buf(sock, &rpc->request);
    read_reply(rpc);
}

struct peer_rpc *peer_rpc_start(struct peer_transport *transport, struct event_base *base,
                                const struct peer_rpc_config *config) {
    struct peer_rpc *rpc = must_calloc(1, sizeof *rpc);
    *rpc = (struct peer_rpc){.base = base, .done = config->done, .context = config->context};
    peer_frame_append(&rpc->request, config->request);
    peer_timer_init(&rpc->deadline, base, time_out, rpc);
    peer_timer_start(&rpc->deadline, config->timeout_ms);
    struct dial_config dial = {
        .host = config->host,
        .port = config->port,
        .opening = {PURPOSE(CALL), .sender_id = transport->id,
                    .recipient_id = config->recipient_id},
        .timeout_ms = config->timeout_ms,
        .done = opened,
        .owner = rpc,
    };
    rpc->dial = dial_start(transport, base, &dial);
    return rpc;
}
