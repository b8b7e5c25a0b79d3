// Writes and judges greetings, openings and answers.
#include "server/net/peer/opening.h"

#include "common/util.h"

#include <ctype.h>
#include <stdio.h>

#define MAGIC "RINGCACHE-PEER "
#define WRONG_PORT "this is ringcache's peer port; "
#define SET_TEXT(array, ...) (void)snprintf(array, sizeof(array), __VA_ARGS__)

struct bytes greeting_line(bool keyed) {
    return bytes_of_text(keyed ? MAGIC "1 keyed\r\n" : MAGIC "1 plain\r\n");
}

enum scan greeting_scan(struct bytes input, struct greeting *greeting) {
    if (!input.size) {
        return SCAN_INCOMPLETE;
    }
    if (memcmp(input.data, MAGIC, MIN_OF(input.size, strlen(MAGIC))) != 0) {
        return SCAN_INVALID;
    }
    const uint8_t *newline = memchr(input.data, '\n', MIN_OF(input.size, GREETING_MAX_BYTES));
    if (!newline) {
        return input.size < GREETING_MAX_BYTES ? SCAN_INCOMPLETE : SCAN_INVALID;
    }
    *greeting = (struct greeting){.size = (size_t)(newline - input.data) + 1};
    struct bytes rest = bytes_after(bytes_of(input.data, greeting->size), strlen(MAGIC));
    for (; isdigit(rest.data[0]) && greeting->form < 1000; rest = bytes_after(rest, 1)) {
        greeting->form = greeting->form * 10 + (rest.data[0] - '0');
    }
    greeting->keyed = bytes_start_with(rest, " keyed");
    bool known = greeting->keyed || bytes_start_with(rest, " plain");
    return greeting->form && known ? SCAN_FOUND : SCAN_INVALID;
}

struct bytes greeting_for_wrong_protocol(struct bytes input) {
    if (memmem(input.data, input.size, " HTTP/1.", 8)) {
        return bytes_of_text("HTTP/1.0 400 Bad Request\r\nContent-Type: text/plain\r\n\r\n" //
                             WRONG_PORT "HTTP is on --http-port\n");
    }
    if (islower(input.data[0])) {
        return bytes_of_text("SERVER_ERROR " WRONG_PORT "clients use --memcached-port\r\n");
    }
    return bytes_of_text("-ERR " WRONG_PORT "clients use --port\r\n");
}

static void append_header(struct buf *into, size_t size) {
    uint32_t header = htonl((uint32_t)size);
    buf_append(into, &header, sizeof header);
}

void peer_frame_append(struct buf *into, struct bytes body) {
    append_header(into, body.size);
    buf_append_bytes(into, body);
}

static void append_message(struct buf *into, const ProtobufCMessage *message) {
    size_t size = protobuf_c_message_get_packed_size(message);
    append_header(into, size);
    uint8_t *end = buf_reserve(into, size);
    if (end) {
        into->size += protobuf_c_message_pack(message, end);
    }
}

enum scan peer_frame_scan(struct bytes input, size_t max_bytes, struct bytes *body) {
    uint32_t header = 0;
    if (input.size < sizeof header) {
        return SCAN_INCOMPLETE;
    }
    memcpy(&header, input.data, sizeof header);
    *body = bytes_of(input.data + sizeof header, ntohl(header));
    if (body->size > max_bytes) {
        return SCAN_INVALID;
    }
    return body->size <= input.size - sizeof header ? SCAN_FOUND : SCAN_INCOMPLETE;
}

void opening_append(struct buf *into, const struct peer_transport *self,
                    const struct opening *opening) {
    Ringcache__Opening__Opening message = RINGCACHE__OPENING__OPENING__INIT;
    message.version = PEER_VERSION;
    message.oldest_version = PEER_OLDEST_VERSION;
    message.cluster = self->cluster;
    message.sender_id = opening->sender_id;
    message.recipient_id = opening->recipient_id;
    message.purpose = opening->purpose;
    message.link_number = opening->link_number;
    message.target_id = opening->target_id;
    append_message(into, &message.base);
}

void opening_append_answer(struct buf *into, const struct peer_transport *self,
                           Ringcache__Opening__Verdict verdict) {
    Ringcache__Opening__Answer message = RINGCACHE__OPENING__ANSWER__INIT;
    message.verdict = verdict;
    message.version = PEER_VERSION;
    message.cluster = self->cluster;
    message.id = self->id;
    message.name = self->name;
    append_message(into, &message.base);
}

static Ringcache__Opening__Verdict judge(const struct peer_transport *self,
                                         const Ringcache__Opening__Opening *message,
                                         struct judgement *result) {
    if (!message || !message->sender_id) {
        SET_TEXT(result->cause, "its opening is malformed");
        return VERDICT(MALFORMED);
    }
    if (message->version < PEER_OLDEST_VERSION || message->oldest_version > PEER_VERSION) {
        SET_TEXT(result->cause, "it speaks protocol versions %u to %u, and this node %d to %d",
                 message->oldest_version, message->version, PEER_OLDEST_VERSION, PEER_VERSION);
        return VERDICT(WRONG_VERSION);
    }
    if (strcmp(message->cluster, self->cluster) != 0) {
        SET_TEXT(
            result->cause,
            "it is of cluster \"%.64s\", and this node of \"%.64s\"; check --cluster and --join",
            message->cluster, self->cluster);
        return VERDICT(WRONG_CLUSTER);
    }
    if (message->purpose < PURPOSE(CALL) || message->purpose > PURPOSE(TUNNEL)) {
        SET_TEXT(result->cause, "this release does not know purpose %d", (int)message->purpose);
        return VERDICT(UNKNOWN_PURPOSE);
    }
    bool for_anyone = !message->recipient_id && message->purpose == PURPOSE(CALL);
    if (!for_anyone && message->recipient_id != self->id) {
        SET_TEXT(result->cause, "it wants the node that had this address before: this one has "
                                "restarted, or the address was reused");
        return VERDICT(WRONG_RECIPIENT);
    }
    result->opening = (struct opening){message->purpose, message->sender_id, message->recipient_id,
                                       message->target_id, message->link_number};
    return VERDICT(ACCEPTED);
}

struct judgement opening_judge(const struct peer_transport *self, struct bytes body) {
    struct judgement result = {0};
    Ringcache__Opening__Opening *message =
        ringcache__opening__opening__unpack(NULL, body.size, body.data);
    result.verdict = judge(self, message, &result);
    ringcache__opening__opening__free_unpacked(message, NULL);
    return result;
}

struct peer_outcome peer_failure(enum peer_status status, const char *cause) {
    struct peer_outcome outcome = {.status = status};
    SET_TEXT(outcome.cause, "%s", cause);
    return outcome;
}

static enum peer_status interpret(const struct peer_transport *self,
                                  const Ringcache__Opening__Answer *answer,
                                  struct peer_outcome *outcome) {
    switch (answer->verdict) {
    case VERDICT(ACCEPTED):
        return PEER_OK;
    case VERDICT(WRONG_VERSION):
        SET_TEXT(outcome->cause, "it speaks protocol version %u, too far from this node's %d",
                 answer->version, PEER_VERSION);
        return PEER_WRONG_VERSION;
    case VERDICT(WRONG_CLUSTER):
        SET_TEXT(
            outcome->cause,
            "it is of cluster \"%.64s\", and this node of \"%.64s\"; check --cluster and --join",
            answer->cluster, self->cluster);
        return PEER_WRONG_CLUSTER;
    case VERDICT(WRONG_RECIPIENT):
        SET_TEXT(outcome->cause, "the address now belongs to a new process, named %.127s",
                 answer->name);
        return PEER_WRONG_RECIPIENT;
    case VERDICT(NO_TUNNEL):
        SET_TEXT(outcome->cause, "it cannot pass the link on");
        return PEER_FAILED;
    default:
        SET_TEXT(outcome->cause, "it refused the opening, with verdict %d", (int)answer->verdict);
        return PEER_FAILED;
    }
}

struct peer_outcome opening_read_answer(const struct peer_transport *self, struct bytes body) {
    Ringcache__Opening__Answer *answer =
        ringcache__opening__answer__unpack(NULL, body.size, body.data);
    if (!answer) {
        return peer_failure(PEER_FAILED, "its answer is malformed");
    }
    struct peer_outcome outcome = {.id = answer->id};
    SET_TEXT(outcome.name, "%s", answer->name);
    outcome.status = interpret(self, answer, &outcome);
    ringcache__opening__answer__free_unpacked(answer, NULL);
    return outcome;
}
