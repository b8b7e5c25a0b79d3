// Connects to a peer, greets it, and sends the opening.
#include "server/net/peer/dial.h"

#include "common/util.h"
#include "server/net/peer/timer.h"

#include <stdlib.h>

enum dial_stage {
    AWAITING_GREETING,
    AWAITING_TLS,
    AWAITING_ANSWER,
};

struct dial {
    struct peer_transport *transport;
    struct event_base *base;
    struct dial_config config;
    struct address address;
    struct peer_socket *sock;
    struct peer_timer deadline;
    enum dial_stage stage;
    bool retried;
};

static void advance(void *owner);

static void connect_and_greet(struct dial *dial) {
    peer_socket_free(dial->sock);
    dial->sock = peer_socket_connect(dial->transport, &dial->address);
    peer_socket_send(dial->sock, greeting_line(dial->transport->tls != NULL));
    peer_socket_attach(dial->sock, dial->base, advance, dial);
}

void dial_cancel(struct dial *dial) {
    if (dial) {
        peer_timer_stop(&dial->deadline);
        peer_socket_free(dial->sock);
        free(dial);
    }
}

// These last until the operator acts. The other failures come with any crash or restart.
static bool means_wrong_setting(enum peer_status status) {
    return status == PEER_NOT_A_PEER || status == PEER_WRONG_KEY || status == PEER_WRONG_VERSION ||
           status == PEER_WRONG_CLUSTER;
}

static void finish(struct dial *dial, struct peer_outcome outcome) {
    if (means_wrong_setting(outcome.status)) {
        char where[ADDRESS_TEXT_BYTES];
        address_format(&dial->address, where);
        peer_complain(dial->transport, COMPLAINT_DIAL, where, "cannot use %s as a peer: %s", where,
                      outcome.cause);
    }
    struct peer_socket *sock = NULL;
    if (outcome.status == PEER_OK) {
        sock = dial->sock;
        dial->sock = NULL;
    }
    struct dial_config config = dial->config;
    dial_cancel(dial);
    config.done(config.owner, &outcome, sock);
}

// Returns PEER_OK to go on, also if the greeting has yet to come.
static struct peer_outcome take_greeting(struct dial *dial) {
    struct greeting greeting;
    enum scan scan = greeting_scan(buf_bytes(&dial->sock->input), &greeting);
    if (scan == SCAN_INVALID) {
        return peer_failure(PEER_NOT_A_PEER,
                            "that is not a peer port, and may be a client port. --join takes a "
                            "node's --peer-port, which by default is its --port plus 100");
    }
    if (scan == SCAN_FOUND) {
        if (greeting.form != GREETING_FORM) {
            return peer_failure(PEER_WRONG_VERSION, "its release is too far from this node's");
        }
        if (greeting.keyed != (dial->transport->tls != NULL)) {
            return peer_failure(PEER_WRONG_KEY, "only one of the two nodes has a cluster key; "
                                                "give both the same --cluster-key-file");
        }
        buf_consume(&dial->sock->input, greeting.size);
        if (greeting.keyed) {
            peer_socket_start_tls(dial->sock, true);
        }
        dial->stage = AWAITING_TLS;
    }
    return (struct peer_outcome){.status = PEER_OK};
}

static void send_opening(struct dial *dial) {
    struct buf frame = {0};
    opening_append(&frame, dial->transport, &dial->config.opening);
    peer_socket_send_buf(dial->sock, &frame);
    dial->stage = AWAITING_ANSWER;
}

static void socket_ended(struct dial *dial) {
    int error = dial->sock->error;
    bool hung_up = dial->stage == AWAITING_GREETING && (error == ECONNRESET || error == EPIPE);
    if (hung_up && !dial->retried) {
        // A dying process may still take a connection. The next is refused, which is evidence.
        dial->retried = true;
        connect_and_greet(dial);
    } else if (hung_up) {
        finish(dial, peer_failure(PEER_NOT_A_PEER,
                                  "it hangs up without a word, as a client port with TLS or an "
                                  "overloaded node does. --join takes a node's --peer-port"));
    } else if (error == PEER_SOCKET_BAD_KEY) {
        finish(dial, peer_failure(PEER_WRONG_KEY, "it does not have this node's cluster key; give "
                                                  "both the same --cluster-key-file"));
    } else {
        finish(dial,
               peer_failure(error == ECONNREFUSED ? PEER_REFUSED : PEER_FAILED, strerror(error)));
    }
}

static void advance(void *owner) {
    struct dial *dial = owner;
    struct peer_socket *sock = dial->sock;
    if (dial->stage == AWAITING_GREETING) {
        struct peer_outcome outcome = take_greeting(dial);
        if (outcome.status != PEER_OK) {
            finish(dial, outcome);
            return;
        }
    }
    if (dial->stage == AWAITING_TLS && peer_socket_ready(sock)) {
        send_opening(dial);
    }
    struct bytes body;
    enum scan scan = dial->stage == AWAITING_ANSWER
                         ? peer_frame_scan(buf_bytes(&sock->input), OPENING_MAX_BYTES, &body)
                         : SCAN_INCOMPLETE;
    if (scan == SCAN_FOUND) {
        struct peer_outcome outcome = opening_read_answer(dial->transport, body);
        buf_consume(&sock->input, PEER_FRAME_HEADER_BYTES + body.size);
        finish(dial, outcome);
    } else if (scan == SCAN_INVALID) {
        finish(dial, peer_failure(PEER_FAILED, "its answer is too long"));
    } else if (sock->error) {
        socket_ended(dial);
    }
}

static void time_out(void *owner) {
    finish(owner, peer_failure(PEER_TIMED_OUT, "it did not answer in time"));
}

struct dial *dial_start(struct peer_transport *transport, struct event_base *base,
                        const struct dial_config *config) {
    struct dial *dial = must_calloc(1, sizeof *dial);
    *dial = (struct dial){.transport = transport, .base = base, .config = *config};
    dial->config.host = NULL; // borrowed
    if (!address_parse(&dial->address, config->host, config->port)) {
        dial->address = (struct address){0}; // which no socket can be made for
    }
    peer_timer_init(&dial->deadline, base, time_out, dial);
    peer_timer_start(&dial->deadline, config->timeout_ms);
    connect_and_greet(dial);
    return dial;
}
