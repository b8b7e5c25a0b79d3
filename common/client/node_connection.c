// One connection to a node.
#include "common/client/node_connection.h"

#include "common/monotonic.h"
#include "common/text.h"

#include <errno.h>
#include <netdb.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>

void node_connection_close(struct node_connection *connection) {
    node_socket_close(&connection->sock);
    connection->state = CONNECTION_CLOSED;
    connection->preface_read = false;
    connection->used_bytes = 0;
}

void node_connection_fail(struct node_connection *connection, enum ringcache_status status,
                          const char *format, ...) {
    const char *host = connection->endpoint->host;
    int size =
        snprintf(connection->error, sizeof(connection->error),
                 strchr(host, ':') ? "[%s]:%u: " : "%s:%u: ", host, connection->endpoint->port);
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(connection->error + size, sizeof(connection->error) - (size_t)size, format,
                    arguments);
    va_end(arguments);
    connection->status = status;
    connection->unanswered = false;
    node_connection_close(connection);
}

static void fail_with_socket(struct node_connection *connection) {
    const struct node_socket *sock = &connection->sock;
    int cause = sock->failure_errno;
    const char *hint = "";
    if (connection->state != CONNECTION_READY && sock->connected && !sock->failed_in_tls) {
        hint = sock->ssl ? " (check that the node uses TLS, and takes this client's certificate)"
                         : " (check that this is its --port, and whether it uses TLS)";
    }
    node_connection_fail(connection, cause == ENOMEM ? RINGCACHE_NO_MEMORY : RINGCACHE_UNAVAILABLE,
                         "%s%s%s", sock->failed_in_tls ? "TLS: " : "", sock->failure, hint);
    connection->unanswered = cause == EHOSTUNREACH || cause == ENETUNREACH || cause == ETIMEDOUT;
}

// Dials the addresses from `address_index` on, until one does not fail at once.
static void dial(struct node_connection *connection, int64_t now_ms) {
    const struct dial_settings *settings = connection->settings;
    const char *name = settings->server_name ? settings->server_name : connection->endpoint->host;
    for (; connection->address_index < connection->address_count; connection->address_index++) {
        const struct address *address = &connection->addresses[connection->address_index];
        if (node_socket_open(&connection->sock, address, settings->tls, name) != SOCKET_FAILED) {
            connection->state = CONNECTION_CONNECTING;
            connection->active_ms = now_ms;
            return;
        }
        fail_with_socket(connection);
    }
}

static void dial_next(struct node_connection *connection, int64_t now_ms) {
    connection->address_index++;
    dial(connection, now_ms);
}

void node_connection_open(struct node_connection *connection, int64_t now_ms) {
    const struct endpoint *endpoint = connection->endpoint;
    char port[8];
    (void)snprintf(port, sizeof(port), "%u", endpoint->port);
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM,
                             .ai_flags = AI_NUMERICSERV | (endpoint->seed ? 0 : AI_NUMERICHOST)};
    struct addrinfo *found = NULL;
    int failure = getaddrinfo(endpoint->host, port, &hints, &found);
    if (failure) {
        node_connection_fail(connection, RINGCACHE_UNAVAILABLE, "%s", gai_strerror(failure));
        return;
    }
    connection->address_count = connection->address_index = 0;
    for (const struct addrinfo *at = found; at; at = at->ai_next) {
        if (connection->address_count < CONNECTION_MAX_ADDRESSES &&
            at->ai_addrlen <= sizeof(struct address)) {
            memcpy(&connection->addresses[connection->address_count++], at->ai_addr,
                   at->ai_addrlen);
        }
    }
    freeaddrinfo(found);
    dial(connection, endpoint->seed ? monotonic_ms() : now_ms); // DNS may have taken a while
}

void node_connection_open_beside(struct node_connection *connection,
                                 const struct node_connection *model, int64_t now_ms) {
    connection->addresses[0] = model->addresses[model->address_index];
    connection->address_count = 1;
    connection->address_index = 0;
    dial(connection, now_ms);
}

// The ring gives only numeric addresses, so its nodes may also show a certificate for a seed.
static bool has_right_name(const struct node_connection *connection) {
    const struct dial_settings *settings = connection->settings;
    SSL *ssl = connection->sock.ssl;
    if (settings->server_name) {
        return tls_peer_is(ssl, settings->server_name);
    }
    bool right = tls_peer_is(ssl, connection->endpoint->host);
    for (size_t i = 0; !right && !connection->endpoint->seed && i < settings->seed_count; i++) {
        right = tls_peer_is(ssl, settings->seeds[i].host);
    }
    return right;
}

static void establish(struct node_connection *connection, int64_t now_ms) {
    const struct dial_settings *settings = connection->settings;
    enum socket_result result = node_socket_establish(&connection->sock);
    connection->active_ms = now_ms;
    if (result == SOCKET_FAILED) {
        fail_with_socket(connection);
    } else if (result == SOCKET_DONE && connection->sock.ssl && !has_right_name(connection)) {
        node_connection_fail(
            connection, RINGCACHE_UNAVAILABLE, "TLS: the node's certificate is not for %s",
            settings->server_name ? settings->server_name : connection->endpoint->host);
    } else if (result == SOCKET_DONE) {
        connection->state = CONNECTION_GREETING;
        buf_append(&connection->sock.out, NATIVE_PREFACE, NATIVE_PREFACE_BYTES);
        if (settings->password) {
            codec_put_auth(&connection->sock.out, CONNECTION_GREETING_ID, settings->password);
        } else {
            codec_put_ping(&connection->sock.out, CONNECTION_GREETING_ID);
        }
        node_connection_send(connection, now_ms);
    }
}

static void read_preface(struct node_connection *connection) {
    struct bytes input = buf_bytes(&connection->sock.in);
    bool whole = input.size >= NATIVE_PREFACE_BYTES;
    if (whole && native_preface_version(input.data) == NATIVE_VERSION) {
        connection->preface_read = true;
        connection->used_bytes = NATIVE_PREFACE_BYTES;
    } else if (whole || (input.size && input.data[0] != (uint8_t)NATIVE_PREFACE[0])) {
        const uint8_t *line_end = memchr(input.data, '\r', input.size);
        input.size = line_end ? (size_t)(line_end - input.data) : input.size;
        node_connection_fail(
            connection, RINGCACHE_UNAVAILABLE,
            "not the native protocol (check that this is a node's --port, and whether it "
            "uses TLS); it said: %s",
            TEXT_SHOWN(input));
    }
}

static void read_greeting(struct node_connection *connection) {
    if (!connection->preface_read) {
        read_preface(connection);
    }
    struct reply reply;
    if (!connection->preface_read || !node_connection_next(connection, &reply)) {
        return;
    }
    if (reply.status != RINGCACHE_OK) {
        bool usable = RINGCACHE_IS_ERROR(reply.status) && reply.status < RINGCACHE_OUTCOME_UNKNOWN;
        node_connection_fail(connection, usable ? reply.status : RINGCACHE_UNAVAILABLE, "%s",
                             TEXT_SHOWN(reply.error));
    } else if (connection->endpoint->member_id &&
               connection->endpoint->member_id != reply.member_id) {
        node_connection_fail(connection, RINGCACHE_UNAVAILABLE,
                             "another node answers at this address");
    } else {
        connection->state = CONNECTION_READY;
    }
}

static void receive(struct node_connection *connection, int64_t now_ms) {
    struct node_socket *sock = &connection->sock;
    if (connection->used_bytes) {
        buf_consume(&sock->in, connection->used_bytes);
        connection->used_bytes = 0;
    }
    uint64_t moved_bytes = sock->moved_bytes;
    if (node_socket_receive(sock) == SOCKET_FAILED) {
        fail_with_socket(connection);
    } else if (sock->moved_bytes != moved_bytes) {
        connection->active_ms = now_ms;
    }
}

void node_connection_handle(struct node_connection *connection, short events, int64_t now_ms) {
    enum node_connection_state before = connection->state;
    if (before == CONNECTION_CONNECTING) {
        establish(connection, now_ms);
    } else if (events != POLLOUT || connection->sock.wants_write) {
        receive(connection, now_ms);
    }
    if (before == CONNECTION_GREETING && connection->state == CONNECTION_GREETING) {
        read_greeting(connection);
        node_connection_send(connection, now_ms);
    }
    if (before != CONNECTION_READY && connection->state == CONNECTION_CLOSED &&
        connection->status != RINGCACHE_AUTH_REQUIRED &&
        connection->status != RINGCACHE_AUTH_FAILED) {
        dial_next(connection, now_ms);
    }
}

void node_connection_send(struct node_connection *connection, int64_t now_ms) {
    struct node_socket *sock = &connection->sock;
    uint64_t moved_bytes = sock->moved_bytes;
    // What the node sent before it closed is still to be read, and then poll reports the end.
    if (node_socket_send(sock) == SOCKET_FAILED && sock->failure_errno != EPIPE &&
        sock->failure_errno != ECONNRESET) {
        fail_with_socket(connection);
    } else if (sock->moved_bytes != moved_bytes) {
        connection->active_ms = now_ms;
    }
}

bool node_connection_next(struct node_connection *connection, struct reply *reply) {
    struct bytes input = bytes_after(buf_bytes(&connection->sock.in), connection->used_bytes);
    if (input.size < NATIVE_LENGTH_BYTES) {
        return false;
    }
    size_t length = native_get_length(input.data);
    if (length <= NATIVE_MAX_FRAME_BYTES && input.size - NATIVE_LENGTH_BYTES < length) {
        return false;
    }
    if (length > NATIVE_MAX_FRAME_BYTES ||
        !codec_read_reply(bytes_of(input.data + NATIVE_LENGTH_BYTES, length), reply)) {
        node_connection_fail(connection, RINGCACHE_UNAVAILABLE,
                             "the node sent a malformed response");
        return false;
    }
    if (reply->id == 0) {
        node_connection_fail(connection, RINGCACHE_REFUSED, "%s", TEXT_SHOWN(reply->error));
        return false;
    }
    connection->used_bytes += NATIVE_LENGTH_BYTES + length;
    return true;
}

int64_t node_connection_check_time(struct node_connection *connection, int64_t now_ms) {
    int64_t timeout_ms = connection->settings->connect_timeout_ms;
    if (connection->state == CONNECTION_CLOSED || connection->state == CONNECTION_READY) {
        return INT64_MAX;
    }
    if (now_ms - connection->active_ms >= timeout_ms) {
        node_connection_fail(connection, RINGCACHE_UNAVAILABLE, "no answer within %lld ms",
                             (long long)timeout_ms);
        connection->unanswered = true;
        dial_next(connection, now_ms);
    }
    return connection->active_ms + timeout_ms;
}
