// Clients: their options, their errors, and the start of a call.
#include "common/client/client.h"

#include "common/monotonic.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    DEFAULT_TIMEOUT_MS = 6000, // past a node's --request-timeout, whose error says more
    DEFAULT_CONNECT_TIMEOUT_MS = 1000,
    DATABASES = 16,
    KEEP_BYTES = 256 * 1024,
};

#define STATUSES(ROW)                                                                              \
    ROW(OK, "ok")                                                                                  \
    ROW(MISS, "no such key")                                                                       \
    ROW(EXISTS, "the key exists")                                                                  \
    ROW(CONFLICT, "the key has changed")                                                           \
    ROW(BAD_REQUEST, "bad request")                                                                \
    ROW(UNSUPPORTED, "not supported")                                                              \
    ROW(TOO_LARGE, "too large")                                                                    \
    ROW(NOT_A_NUMBER, "the value is not an integer")                                               \
    ROW(OVERFLOW, "the sum would overflow")                                                        \
    ROW(AUTH_REQUIRED, "a password is needed")                                                     \
    ROW(AUTH_FAILED, "wrong password")                                                             \
    ROW(WRONG_TYPE, "the key holds a collection, not a string")                                    \
    ROW(UNAVAILABLE, "unavailable")                                                                \
    ROW(NO_QUORUM, "no quorum")                                                                    \
    ROW(NO_MEMORY, "out of memory")                                                                \
    ROW(REFUSED, "refused")                                                                        \
    ROW(OUTCOME_UNKNOWN, "outcome unknown")

#define AS_ASSERTION(name, text)                                                                   \
    _Static_assert((int)RINGCACHE_##name == (int)RINGCACHE__CLIENT__STATUS__STATUS_##name, text);
STATUSES(AS_ASSERTION)

const char *ringcache_status_text(enum ringcache_status status) {
    switch (status) {
#define AS_CASE(name, text)                                                                        \
    case RINGCACHE_##name:                                                                         \
        return text;
        STATUSES(AS_CASE)
    }
    return "a status of a later release";
}

const char *ringcache_version(void) {
    return RINGCACHE_VERSION;
}

struct ringcache *ringcache_new(const char *servers) {
    struct ringcache *client = calloc(1, sizeof(*client));
    if (!client) {
        return NULL;
    }
    client->timeout_ms = DEFAULT_TIMEOUT_MS;
    client->map.settings.connect_timeout_ms = DEFAULT_CONNECT_TIMEOUT_MS;
    struct buf error = {0};
    enum ringcache_status status = cluster_map_init(&client->map, servers ? servers : "", &error);
    client->bad_servers = (char *)error.data;
    if (status == RINGCACHE_NO_MEMORY || error.failed) {
        ringcache_free(client);
        return NULL;
    }
    return client;
}

static void free_text(char *text) {
    if (text) {
        explicit_bzero(text, strlen(text));
        free(text);
    }
}

static void disconnect(struct ringcache *client) {
    cluster_map_reset(&client->map);
    tls_dialer_free(client->map.settings.tls);
    client->map.settings.tls = NULL;
}

void ringcache_free(struct ringcache *client) {
    if (!client) {
        return;
    }
    disconnect(client);
    cluster_map_free(&client->map);
    free_text(client->map.settings.password);
    free(client->map.settings.server_name);
    free(client->tls_files.ca);
    free(client->tls_files.cert);
    free(client->tls_files.key);
    free(client->bad_servers);
    buf_free(&client->jobs);
    buf_free(&client->polls);
    buf_free(&client->answers);
    buf_free(&client->old_answers);
    free(client);
}

const char *ringcache_error(const struct ringcache *client) {
    return client->error;
}

enum ringcache_status client_fail(struct ringcache *client, enum ringcache_status status,
                                  const char *text) {
    (void)snprintf(client->error, sizeof(client->error), "%s", text);
    return status;
}

enum ringcache_status ringcache_set_number(struct ringcache *client, enum ringcache_option option,
                                           uint64_t value) {
    client->error[0] = '\0';
    switch (option) {
    case RINGCACHE_TIMEOUT_MS:
    case RINGCACHE_CONNECT_TIMEOUT_MS:
        if (value == 0 || value > INT32_MAX) {
            return client_fail(client, RINGCACHE_BAD_REQUEST,
                               "a timeout must be from 1 to 2147483647 ms");
        }
        *(option == RINGCACHE_TIMEOUT_MS ? &client->timeout_ms
                                         : &client->map.settings.connect_timeout_ms) =
            (int64_t)value;
        return RINGCACHE_OK;
    case RINGCACHE_DATABASE:
        if (value >= DATABASES) {
            return client_fail(client, RINGCACHE_BAD_REQUEST, "the database must be from 0 to 15");
        }
        client->database = (unsigned)value;
        return RINGCACHE_OK;
    case RINGCACHE_SINGLE_NODE:
    case RINGCACHE_TLS:
        if (value > 1) {
            return client_fail(client, RINGCACHE_BAD_REQUEST, "this option must be 0 or 1");
        }
        *(option == RINGCACHE_TLS ? &client->tls : &client->map.seeds_only) = value;
        disconnect(client);
        return RINGCACHE_OK;
    default:
        return client_fail(client, RINGCACHE_UNSUPPORTED, "no such option takes a number");
    }
}

static char **text_option(struct ringcache *client, enum ringcache_option option) {
    switch (option) {
    case RINGCACHE_PASSWORD:
        return &client->map.settings.password;
    case RINGCACHE_TLS_CA_FILE:
        return &client->tls_files.ca;
    case RINGCACHE_TLS_CERT_FILE:
        return &client->tls_files.cert;
    case RINGCACHE_TLS_KEY_FILE:
        return &client->tls_files.key;
    case RINGCACHE_TLS_SERVER_NAME:
        return &client->map.settings.server_name;
    default:
        return NULL;
    }
}

enum ringcache_status ringcache_set_text(struct ringcache *client, enum ringcache_option option,
                                         const char *value) {
    client->error[0] = '\0';
    char **place = text_option(client, option);
    if (!place) {
        return client_fail(client, RINGCACHE_UNSUPPORTED, "no such option takes text");
    }
    char *copy = value ? strdup(value) : NULL;
    if (value && !copy) {
        return client_fail(client, RINGCACHE_NO_MEMORY, "out of memory");
    }
    disconnect(client);
    free_text(*place);
    *place = copy;
    client->tls |= value && option != RINGCACHE_PASSWORD;
    return RINGCACHE_OK;
}

enum ringcache_status client_begin(struct ringcache *client) {
    struct buf oldest = client->old_answers;
    client->old_answers = client->answers;
    client->answers = oldest;
    buf_reset(&client->answers, KEEP_BYTES);
    buf_reset(&client->jobs, KEEP_BYTES);
    client->error[0] = '\0';
    client->first_bad = NULL;
    if (client->bad_servers) {
        return client_fail(client, RINGCACHE_BAD_REQUEST, client->bad_servers);
    }
    struct dial_settings *settings = &client->map.settings;
    if (client->tls && !settings->tls) {
        struct buf error = {0};
        settings->tls = tls_dialer_new(&client->tls_files, &error);
        if (!settings->tls) {
            client_fail(client, RINGCACHE_BAD_REQUEST,
                        error.failed ? "out of memory" : (const char *)error.data);
            buf_free(&error);
            return RINGCACHE_BAD_REQUEST;
        }
    }
    cluster_map_apply_ring(&client->map);
    client->deadline_ms = monotonic_ms() + client->timeout_ms;
    return RINGCACHE_OK;
}

void client_finish(struct ringcache *client, struct job *job, enum ringcache_status status,
                   const char *why) {
    job->status = status;
    client->open_jobs--;
    if (RINGCACHE_IS_ERROR(status) && (!client->first_bad || job < client->first_bad)) {
        client->first_bad = job;
        client_fail(client, status, why);
    }
}
