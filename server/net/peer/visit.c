// Greets, authenticates and answers those who connect to the peer port, within limits.
#include "server/net/peer/visit.h"

#include "common/util.h"
#include "server/net/peer/call.h"
#include "server/net/peer/links_private.h"
#include "server/net/peer/timer.h"

#include <stdlib.h>

enum {
    OPENING_TIMEOUT_MS = 5000,
    CALL_TIMEOUT_MS = 10000,
    REQUESTS_MAX_BYTES = 4 * PEER_MESSAGE_MAX_BYTES,
    DISCARD_MAX_BYTES = 64 << 10,
};

enum visit_stage {
    AWAITING_GREETING,
    AWAITING_OPENING,
    AWAITING_REQUEST,
    PARTING, // the last word is said. Closing on unread input could make the peer lose it
};

struct visit {
    TAILQ_ENTRY(visit) entry;
    struct visits *visits;
    struct conduit *conduit;
    struct peer_timer deadline;
    enum visit_stage stage;
    uint64_t caller_id;   // not 0 once let in
    size_t request_bytes; // its share of visits->request_bytes
    size_t discarded_bytes;
    char host[ADDRESS_HOST_BYTES];
};

static void end(struct visits *visits, struct visit *visit) {
    TAILQ_REMOVE(&visits->list, visit, entry);
    visits->count--;
    visits->request_bytes -= visit->request_bytes;
    peer_timer_stop(&visit->deadline);
    conduit_free(visit->conduit);
    free(visit);
}

static void refuse(struct visit *visit, enum complaint kind, const char *cause) {
    peer_complain(visit->visits->transport, kind, visit->host,
                  "refused a connection from %s to the peer port: %s", visit->host, cause);
    visit->stage = PARTING;
}

static void take_greeting(struct visit *visit) {
    struct conduit *conduit = visit->conduit;
    struct greeting greeting;
    enum scan scan = greeting_scan(buf_bytes(&conduit->input), &greeting);
    if (scan == SCAN_INVALID) {
        conduit_send(conduit, greeting_for_stranger(buf_bytes(&conduit->input)));
        refuse(visit, COMPLAINT_STRANGER, "it is not a ringcache node. Clients use --port");
    } else if (scan == SCAN_FOUND) {
        bool keyed = visit->visits->transport->tls != NULL;
        buf_consume(&conduit->input, greeting.size);
        conduit_send(conduit, greeting_line(keyed));
        visit->stage = AWAITING_OPENING;
        if (greeting.keyed != keyed) {
            refuse(visit, COMPLAINT_KEY,
                   keyed ? "it has no cluster key"
                         : "it has a cluster key, and this node has none");
        } else if (keyed) {
            conduit_start_tls(conduit, false);
        }
    }
}

static enum complaint complaint_of(Ringcache__Opening__Verdict verdict) {
    if (verdict == VERDICT(WRONG_RECIPIENT)) {
        return COMPLAINT_RECIPIENT;
    }
    return verdict == VERDICT(WRONG_CLUSTER) ? COMPLAINT_CLUSTER : COMPLAINT_MALFORMED;
}

static void take_opening(struct visit *visit) {
    struct conduit *conduit = visit->conduit;
    struct bytes body;
    enum scan scan = peer_frame_scan(buf_bytes(&conduit->input), OPENING_MAX_BYTES, &body);
    if (scan == SCAN_INVALID) {
        conduit_send_answer(conduit, VERDICT(MALFORMED));
        refuse(visit, COMPLAINT_MALFORMED, "its opening is too long");
    }
    if (scan != SCAN_FOUND) {
        return;
    }
    struct judgement judgement = opening_judge(visit->visits->transport, body);
    buf_consume(&conduit->input, PEER_FRAME_HEADER_BYTES + body.size);
    if (judgement.verdict != VERDICT(ACCEPTED)) {
        conduit_send_answer(conduit, judgement.verdict);
        refuse(visit, complaint_of(judgement.verdict), judgement.cause);
    } else if (judgement.opening.purpose == PURPOSE(CALL)) {
        conduit_send_answer(conduit, VERDICT(ACCEPTED));
        visit->caller_id = judgement.opening.sender_id;
        visit->stage = AWAITING_REQUEST;
        peer_timer_start(&visit->deadline, CALL_TIMEOUT_MS);
    } else {
        const struct peer_listener_config *config = &visit->visits->config;
        conduit_detach(conduit);
        visit->conduit = NULL;
        peer_links_hand_over(config->workers[judgement.opening.link_number % config->worker_count],
                             conduit, &judgement.opening);
    }
}

static void answer_request(struct visit *visit, struct bytes request) {
    const struct peer_listener_config *config = &visit->visits->config;
    struct buf reply = {0};
    struct buf frame = {0};
    config->answer(config->context, visit->caller_id, visit->host, request, &reply);
    peer_frame_append(&frame, buf_bytes(&reply));
    frame.failed |= reply.failed;
    conduit_send_buf(visit->conduit, &frame);
    buf_free(&reply);
    visit->stage = PARTING;
}

static void take_request(struct visit *visit) {
    struct buf *input = &visit->conduit->input;
    visit->visits->request_bytes += input->size - visit->request_bytes;
    visit->request_bytes = input->size;
    struct bytes request;
    enum scan scan = peer_frame_scan(buf_bytes(input), PEER_MESSAGE_MAX_BYTES, &request);
    if (scan == SCAN_FOUND) {
        answer_request(visit, request);
        buf_free(input);
    } else if (scan == SCAN_INVALID) {
        refuse(visit, COMPLAINT_MALFORMED, "its request is too long");
    } else if (visit->visits->request_bytes > REQUESTS_MAX_BYTES) {
        refuse(visit, COMPLAINT_LIMIT, "too many long requests are arriving at once");
    }
}

// Returns false when it is time to close.
static bool part(struct visit *visit) {
    struct conduit *conduit = visit->conduit;
    visit->discarded_bytes += conduit->input.size;
    buf_free(&conduit->input);
    visit->visits->request_bytes -= visit->request_bytes;
    visit->request_bytes = 0;
    if (!conduit_backlog(conduit)) {
        (void)shutdown(conduit->socket, SHUT_WR);
    }
    return visit->discarded_bytes <= DISCARD_MAX_BYTES;
}

static void advance(void *owner) {
    struct visit *visit = owner;
    if (visit->stage == AWAITING_GREETING) {
        take_greeting(visit);
    }
    if (visit->stage == AWAITING_OPENING && conduit_ready(visit->conduit)) {
        take_opening(visit);
    }
    if (visit->stage == AWAITING_REQUEST) {
        take_request(visit);
    }
    if (visit->conduit && visit->conduit->error == CONDUIT_BAD_KEY) {
        refuse(visit, COMPLAINT_KEY, "it does not have this node's cluster key");
    }
    if (!visit->conduit || visit->conduit->error || (visit->stage == PARTING && !part(visit))) {
        end(visit->visits, visit);
    }
}

static void time_out(void *owner) {
    struct visit *visit = owner;
    if (visit->stage != PARTING) {
        refuse(visit, COMPLAINT_LIMIT, "it did not say what it wants in time");
    }
    end(visit->visits, visit);
}

// Turning newcomers away instead would let idle strangers lock the members out.
static void make_room(struct visits *visits) {
    struct visit *visit = TAILQ_FIRST(&visits->list);
    while (visit->caller_id && TAILQ_NEXT(visit, entry)) {
        visit = TAILQ_NEXT(visit, entry);
    }
    refuse(visit, COMPLAINT_LIMIT, "too many connections are opening at once");
    end(visits, visit);
}

void visit_start(struct visits *visits, struct conduit *conduit) {
    if (visits->count == VISITS_MAX) {
        make_room(visits);
    }
    struct visit *visit = must_calloc(1, sizeof *visit);
    visit->visits = visits;
    visit->conduit = conduit;
    address_format_host(&conduit->remote, visit->host);
    TAILQ_INSERT_TAIL(&visits->list, visit, entry);
    visits->count++;
    peer_timer_init(&visit->deadline, visits->base, time_out, visit);
    peer_timer_start(&visit->deadline, OPENING_TIMEOUT_MS);
    conduit_attach(conduit, visits->base, advance, visit);
}

void visit_end_all(struct visits *visits) {
    for (struct visit *next = TAILQ_FIRST(&visits->list), *visit; (visit = next);) {
        next = TAILQ_NEXT(visit, entry);
        end(visits, visit);
    }
}
