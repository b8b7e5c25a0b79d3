// Connects ringctl to a cluster, and asks the nodes about themselves.
#include "deploy/ringctl/ask.h"

#include "common/native_frame.h"
#include "common/text.h"
#include "common/util.h"
#include "server/config/file.h"

#include <stdio.h>
#include <stdlib.h>

static const struct {
    const char *flag;
    enum ringcache_option option;
} tls_flags[] = {
    {"tls-ca", RINGCACHE_TLS_CA_FILE},
    {"tls-cert", RINGCACHE_TLS_CERT_FILE},
    {"tls-key", RINGCACHE_TLS_KEY_FILE},
    {"tls-server-name", RINGCACHE_TLS_SERVER_NAME},
};

// Takes the password out of a file's or a variable's text, just as a node does. NULL if it is
// empty.
static char *password_in(struct bytes text) {
    text = config_trim(text);
    struct bytes line = config_take_line(&text);
    return line.size ? text_copy(line) : NULL;
}

bool flag_password(const struct invocation *call, const char *name, const char *variable,
                   char **password) {
    const char *path = flag_text(call, name);
    if (!path) {
        const char *text = getenv(variable);
        *password = password_in(bytes_of_text(text ? text : ""));
        return true;
    }
    struct buf raw = {0};
    struct buf text = {0};
    struct buf error = {0};
    bool read =
        config_read_file(path, &raw, &error) && config_decode(buf_bytes(&raw), &text, &error);
    *password = read ? password_in(buf_bytes(&text)) : NULL;
    if (!*password) {
        print_failure(call, EXIT_USAGE, "--%s: %s", name,
                      error.size && !error.failed ? (const char *)error.data : "it is empty");
    }
    buf_free(&error);
    buf_free(&text);
    buf_free(&raw);
    return *password != NULL;
}

static bool apply_flags(const struct invocation *call, struct ringcache *client) {
    int64_t timeout_ms = 0;
    char *password = NULL;
    if (!flag_duration(call, "timeout", &timeout_ms) ||
        !flag_password(call, "password-file", "RINGCACHE_PASSWORD", &password)) {
        return false;
    }
    enum ringcache_status status = ringcache_set_text(client, RINGCACHE_PASSWORD, password);
    free(password);
    if (!status && flag_text(call, "timeout")) {
        status = ringcache_set_number(client, RINGCACHE_TIMEOUT_MS, (uint64_t)timeout_ms);
    }
    if (!status && flag_text(call, "tls")) {
        status = ringcache_set_number(client, RINGCACHE_TLS, 1);
    }
    for (size_t i = 0; !status && i < COUNT_OF(tls_flags); i++) {
        status =
            ringcache_set_text(client, tls_flags[i].option, flag_text(call, tls_flags[i].flag));
    }
    // A call with no operations checks the servers and the TLS files.
    if (status || ringcache_run(client, NULL, 0)) {
        print_failure(call, EXIT_USAGE, "%s", ringcache_error(client));
        return false;
    }
    return true;
}

const char *flag_servers(const struct invocation *call) {
    const char *servers = flag_text(call, "server");
    return servers ? servers : "127.0.0.1:7400";
}

struct ringcache *ask_connect(const struct invocation *call, const char *servers) {
    struct ringcache *client = ringcache_new(servers ? servers : flag_servers(call));
    if (!client) {
        print_failure(call, EXIT_FAILED, "out of memory");
    } else if (!apply_flags(call, client)) {
        ringcache_free(client);
        return NULL;
    }
    return client;
}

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
