// Sends ringctl's questions, checks the answers, and reads figures and members out of them.
#include "deploy/ringctl/ask.h"

#include "common/native_frame.h"
#include "common/util.h"

#include <stdio.h>
#include <stdlib.h>

static bool ring_is_sound(const ring_message *ring) {
    bool sound = ring && ring->self < ring->n_members &&
                 ring->n_holders == (uint64_t)ring->holders_per_slot * RING_SLOTS;
    for (size_t i = 0; sound && i < ring->n_holders; i++) {
        sound = ring->holders[i] < ring->n_members;
    }
    return sound;
}

static bool answers(const response_message *response, enum question question) {
    switch (question) {
    case ASK_RING:
        return ring_is_sound(response->ring);
    case ASK_STATS:
        return response->stats;
    case ASK_HOT_KEYS:
        return response->hot_keys;
    default:
        return true;
    }
}

response_message *ask(struct ringcache *client, const member_message *member,
                      enum question question, enum ringcache_status *status) {
    static const enum native_request_field commands[] = {[ASK_RING] = NATIVE_RING,
                                                         [ASK_STATS] = NATIVE_STATS,
                                                         [ASK_HOT_KEYS] = NATIVE_HOT_KEYS,
                                                         [ASK_LEAVE] = NATIVE_LEAVE,
                                                         [ASK_LEAVE_AND_WAIT] = NATIVE_LEAVE};
    uint8_t request[2 * WIRE_FIELD_MAX_BYTES];
    bool waits = question == ASK_LEAVE_AND_WAIT;
    uint8_t *end =
        wire_put_number(wire_put_header(request, commands[question], 2U * waits), 1, waits);
    size_t request_size = (size_t)(end - request);
    const void *bytes = NULL;
    size_t size = 0;
    enum ringcache_status outcome =
        ringcache_call_at(client, member ? member->host : NULL, member ? (uint16_t)member->port : 0,
                          request, request_size, commands[question] != NATIVE_LEAVE, &bytes, &size);
    response_message *response =
        outcome ? NULL : ringcache__client__response__unpack(NULL, size, bytes);
    if (response && !answers(response, question)) {
        ask_free(response);
        response = NULL;
    }
    if (status) {
        *status = outcome || response ? outcome : RINGCACHE_UNSUPPORTED;
    }
    return response;
}

void ask_free(response_message *response) {
    if (response) {
        ringcache__client__response__free_unpacked(response, NULL);
    }
}

response_message *ask_ring(const struct invocation *call, struct ringcache *client) {
    enum ringcache_status status = RINGCACHE_OK;
    response_message *response = ask(client, NULL, ASK_RING, &status);
    if (!response) {
        print_client_error(call, client, status);
    }
    return response;
}

enum exit_code print_client_error(const struct invocation *call, struct ringcache *client,
                                  enum ringcache_status status) {
    const char *why = ringcache_error(client);
    const char *advice = "";
    if (status == RINGCACHE_AUTH_REQUIRED) {
        advice = "; give --password-file, or set RINGCACHE_PASSWORD";
    } else if (status == RINGCACHE_UNAVAILABLE && !flag_text(call, "server")) {
        advice = "; name a node with --server, or start a cluster with ringctl up";
    }
    return print_failure(call, EXIT_FAILED, "%s%s", *why ? why : "the node's answer is malformed",
                         advice);
}

static const Ringcache__Client__Stat *find_stat(const response_message *stats, const char *name,
                                                Ringcache__Client__Stat__ValueCase kind) {
    for (size_t i = 0; stats && i < stats->stats->n_stats; i++) {
        const Ringcache__Client__Stat *stat = stats->stats->stats[i];
        if (stat->value_case == kind && strcmp(stat->name, name) == 0) {
            return stat;
        }
    }
    return NULL;
}

uint64_t stat_number(const response_message *stats, const char *name) {
    const Ringcache__Client__Stat *stat =
        find_stat(stats, name, RINGCACHE__CLIENT__STAT__VALUE_NUMBER);
    return stat ? stat->number : 0;
}

const char *stat_text(const response_message *stats, const char *name) {
    const Ringcache__Client__Stat *stat =
        find_stat(stats, name, RINGCACHE__CLIENT__STAT__VALUE_TEXT);
    return stat ? stat->text : "";
}

const char *member_address(char out[MEMBER_ADDRESS_BYTES], const char *host, unsigned port) {
    (void)snprintf(out, MEMBER_ADDRESS_BYTES, strchr(host, ':') ? "[%s]:%u" : "%s:%u", host, port);
    return out;
}

const char *member_state_name(const member_message *member) {
    static const char *const names[] = {
        [MEMBER_STATE(UNSPECIFIED)] = "unknown", [MEMBER_STATE(ALIVE)] = "alive",
        [MEMBER_STATE(SUSPECT)] = "suspect",     [MEMBER_STATE(LEAVING)] = "leaving",
        [MEMBER_STATE(DEAD)] = "dead",           [MEMBER_STATE(LEFT)] = "left",
    };
    if (member_is_set_aside(member)) {
        return "set_aside";
    }
    return names[(size_t)member->state < COUNT_OF(names) ? member->state : 0];
}

bool member_is_set_aside(const member_message *member) {
    return member->aside_reason[0] != '\0';
}

bool member_is_gone(const member_message *member) {
    return !member_is_set_aside(member) &&
           (member->state == MEMBER_STATE(DEAD) || member->state == MEMBER_STATE(LEFT));
}

struct ring_node member_ring_node(const member_message *member) {
    bool off = member_is_gone(member) || member_is_set_aside(member) ||
               member->state == MEMBER_STATE(LEAVING);
    return (struct ring_node){member->name, member->zone, off ? 0 : member->weight};
}

struct ring *ring_like(const ring_message *ring, const struct ring_node *nodes, size_t count) {
    unsigned copies = MIN_OF(MAX_OF(ring->copies, 1U), (unsigned)RING_MAX_COPIES);
    return ring_new(nodes, count, (struct ring_shape){copies, RING_SLOTS, RING_LABELS_PER_WEIGHT});
}
