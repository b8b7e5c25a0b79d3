// Greets, authenticates and answers those who connect to the peer port, within limits.
#include "server/net/peer/handshake.h"

#include "common/util.h"
#include "server/net/peer/links_private.h"
#include "server/net/peer/rpc.h"
#include "server/net/peer/timer.h"

#include <stdlib.h>

enum {
    OPENING_TIMEOUT_MS = 5000,
    RPC_TIMEOUT_MS = 10000,
    REQUESTS_MAX_BYTES = 4 * PEER_MESSAGE_MAX_BYTES,
    DISCARD_MAX_BYTES = 64 << 10,
};

enum handshake_stage {
    AWAITING_GREETING,
    AWAITING_OPENING,
    AWAITING_REQUEST,
    PARTING, // the reply or refusal is sent. Closing on unread input could make the peer lose it
};

struct handshake {
    TAILQ_ENTRY(handshake) entry;
    struct handshakes *handshakes;
    struct peer_socket *sock;
    struct peer_timer deadline;
    enum handshake_stage stage;
    uint64_t sender_id;   // not 0 once let in
    size_t request_bytes; // its share of handshakes->request_bytes
    size_t discarded_bytes;
    char host[ADDRESS_HOST_BYTES];
};

static void end(struct handshakes *handshakes, struct handshake *handshake) {
    TAILQ_REMOVE(&handshakes->list, handshake, entry);
    handshakes->count--;
    handshakes->request_bytes -= handshake->request_bytes;
    peer_timer_stop(&handshake->deadline);
    peer_socket_free(handshake->sock);
    free(handshake);
}

static void refuse(struct handshake *handshake, enum complaint kind, const char *cause) {
    peer_complain(handshake->handshakes->transport, kind, handshake->host,
                  "refused a connection from %s to the peer port: %s", handshake->host, cause);
    handshake->stage = PARTING;
}

static void take_greeting(struct handshake *handshake) {
    struct peer_socket *sock = handshake->sock;
    struct greeting greeting;
    enum scan scan = greeting_scan(buf_bytes(&sock->input), &greeting);
    if (scan == SCAN_INVALID) {
        peer_socket_send(sock, greeting_for_wrong_protocol(buf_bytes(&sock->input)));
        refuse(handshake, COMPLAINT_WRONG_PROTOCOL,
               "it is not a ringcache node. Clients use --port");
    } else if (scan == SCAN_FOUND) {
        bool keyed = handshake->handshakes->transport->tls != NULL;
        buf_consume(&sock->input, greeting.size);
        peer_socket_send(sock, greeting_line(keyed));
        handshake->stage = AWAITING_OPENING;
        if (greeting.keyed != keyed) {
            refuse(handshake, COMPLAINT_KEY,
                   keyed ? "it has no cluster key"
                         : "it has a cluster key, and this node has none");
        } else if (keyed) {
            peer_socket_start_tls(sock, false);
        }
    }
}

static enum complaint complaint_of(Ringcache__Opening__Verdict verdict) {
    if (verdict == VERDICT(WRONG_RECIPIENT)) {
        return COMPLAINT_RECIPIENT;
    }
    return verdict == VERDICT(WRONG_CLUSTER) ? COMPLAINT_CLUSTER : COMPLAINT_MALFORMED;
}

static void take_opening(struct handshake *handshake) {
    struct peer_socket *sock = handshake->sock;
    struct bytes body;
    enum scan scan = peer_frame_scan(buf_bytes(&sock->input), OPENING_MAX_BYTES, &body);
    if (scan == SCAN_INVALID) {
        peer_socket_send_answer(sock, VERDICT(MALFORMED));
        refuse(handshake, COMPLAINT_MALFORMED, "its opening is too long");
    }
    if (scan != SCAN_FOUND) {
        return;
    }
    struct judgement judgement = opening_judge(handshake->handshakes->transport, body);
    buf_consume(&sock->input, PEER_FRAME_HEADER_BYTES + body.size);
    if (judgement.verdict != VERDICT(ACCEPTED)) {
        peer_socket_send_answer(sock, judgement.verdict);
        refuse(handshake, complaint_of(judgement.verdict), judgement.cause);
    } else if (judgement.opening.purpose == PURPOSE(CALL)) {
        peer_socket_send_answer(sock, VERDICT(ACCEPTED));
        handshake->sender_id = judgement.opening.sender_id;
        handshake->stage = AWAITING_REQUEST;
        peer_timer_start(&handshake->deadline, RPC_TIMEOUT_MS);
    } else {
        const struct peer_listener_config *config = &handshake->handshakes->config;
        peer_socket_detach(sock);
        handshake->sock = NULL;
        peer_links_hand_over(config->workers[judgement.opening.link_number % config->worker_count],
                             sock, &judgement.opening);
    }
}

static void answer_request(struct handshake *handshake, struct bytes request) {
    const struct peer_listener_config *config = &handshake->handshakes->config;
    struct buf reply = {0};
    struct buf frame = {0};
    config->answer(config->context, handshake->sender_id, handshake->host, request, &reply);
    peer_frame_append(&frame, buf_bytes(&reply));
    frame.failed |= reply.failed;
    peer_socket_send_buf(handshake->sock, &frame);
    buf_free(&reply);
    handshake->stage = PARTING;
}

static void take_request(struct handshake *handshake) {
    struct buf *input = &handshake->sock->input;
    handshake->handshakes->request_bytes += input->size - handshake->request_bytes;
    handshake->request_bytes = input->size;
    struct bytes request;
    enum scan scan = peer_frame_scan(buf_bytes(input), PEER_MESSAGE_MAX_BYTES, &request);
    if (scan == SCAN_FOUND) {
        answer_request(handshake, request);
        buf_free(input);
    } else if (scan == SCAN_INVALID) {
        refuse(handshake, COMPLAINT_MALFORMED, "its request is too long");
    } else if (handshake->handshakes->request_bytes > REQUESTS_MAX_BYTES) {
        refuse(handshake, COMPLAINT_LIMIT, "too many long requests are arriving at once");
    }
}

// Returns false when it is time to close.
static bool part(struct handshake *handshake) {
    struct peer_socket *sock = handshake->sock;
    handshake->discarded_bytes += sock->input.size;
    buf_free(&sock->input);
    handshake->handshakes->request_bytes -= handshake->request_bytes;
    handshake->request_bytes = 0;
    if (!peer_socket_backlog(sock)) {
        (void)shutdown(sock->fd, SHUT_WR);
    }
    return handshake->discarded_bytes <= DISCARD_MAX_BYTES;
}

static void advance(void *owner) {
    struct handshake *handshake = owner;
    if (handshake->stage == AWAITING_GREETING) {
        take_greeting(handshake);
    }
    if (handshake->stage == AWAITING_OPENING && peer_socket_ready(handshake->sock)) {
        take_opening(handshake);
    }
    if (handshake->stage == AWAITING_REQUEST) {
        take_request(handshake);
    }
    if (handshake->sock && handshake->sock->error == PEER_SOCKET_BAD_KEY) {
        refuse(handshake, COMPLAINT_KEY, "it does not have this node's cluster key");
    }
    if (!handshake->sock || handshake->sock->error ||
        (handshake->stage == PARTING && !part(handshake))) {
        end(handshake->handshakes, handshake);
    }
}

static void time_out(void *owner) {
    struct handshake *handshake = owner;
    if (handshake->stage != PARTING) {
        refuse(handshake, COMPLAINT_LIMIT, "it did not say what it wants in time");
    }
    end(handshake->handshakes, handshake);
}

// Turning newcomers away instead would let idle connections without the key lock the members out.
static void make_room(struct handshakes *handshakes) {
    struct handshake *handshake = TAILQ_FIRST(&handshakes->list);
    while (handshake->sender_id && TAILQ_NEXT(handshake, entry)) {
        handshake = TAILQ_NEXT(handshake, entry);
    }
    refuse(handshake, COMPLAINT_LIMIT, "too many connections are opening at once");
    end(handshakes, handshake);
}

void handshake_start(struct handshakes *handshakes, struct peer_socket *sock) {
    if (handshakes->count == HANDSHAKES_MAX) {
        make_room(handshakes);
    }
    struct handshake *handshake = must_calloc(1, sizeof *handshake);
    handshake->handshakes = handshakes;
    handshake->sock = sock;
    address_format_host(&sock->remote, handshake->host);
    TAILQ_INSERT_TAIL(&handshakes->list, handshake, entry);
    handshakes->count++;
    peer_timer_init(&handshake->deadline, handshakes->base, time_out, handshake);
    peer_timer_start(&handshake->deadline, OPENING_TIMEOUT_MS);
    peer_socket_attach(sock, handshakes->base, advance, handshake);
}

void handshake_end_all(struct handshakes *handshakes) {
    for (struct handshake *next = TAILQ_FIRST(&handshakes->list), *handshake; (handshake = next);) {
        next = TAILQ_NEXT(handshake, entry);
        end(handshakes, handshake);
    }
}
