// A buffered connection. hiredis's own has no TLS in Debian 12, and memcached needs one too.
#include "deploy/ringctl/import/stream.h"

#include "common/monotonic.h"
#include "common/util.h"

#include <errno.h>
#include <limits.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <poll.h>
#include <stdarg.h>
#include <unistd.h>

enum {
    CHUNK_BYTES = 32 * 1024,
    MAX_LINE_BYTES = 8 * 1024,
    KEEP_BYTES = 8 * 1024 * 1024,
};

static const char closed_text[] = "it closed the connection";

static const char *tls_flag(const struct invocation *call, const char *prefix, const char *suffix) {
    char name[64];
    (void)snprintf(name, sizeof(name), "%s%s", prefix, suffix);
    return flag_text(call, name);
}

bool dialer_set_tls(struct dialer *dialer, const struct invocation *call, const char *prefix,
                    bool wanted) {
    struct tls_files files = {(char *)tls_flag(call, prefix, "-ca"),
                              (char *)tls_flag(call, prefix, "-cert"),
                              (char *)tls_flag(call, prefix, "-key")};
    dialer->server_name = tls_flag(call, prefix, "-server-name");
    if (!wanted && !flag_text(call, prefix) && !files.ca && !files.cert && !files.key &&
        !dialer->server_name) {
        return true;
    }
    struct buf error = {0};
    dialer->tls = tls_dialer_new(&files, &error);
    if (!dialer->tls) {
        print_failure(call, EXIT_USAGE, "%s", error.failed ? "out of memory" : (char *)error.data);
    }
    buf_free(&error);
    return dialer->tls != NULL;
}

void stream_close(struct stream *stream) {
    if (stream->open) {
        SSL_free(stream->ssl);
        close(stream->fd);
    }
    stream->open = false;
    stream->ssl = NULL;
    stream->sent = stream->taken = 0;
    buf_free(&stream->in);
    buf_free(&stream->out);
}

bool stream_fail(struct stream *stream, const char *format, ...) {
    if (stream->open) {
        va_list arguments;
        va_start(arguments, format);
        (void)vsnprintf(stream->error, sizeof(stream->error), format, arguments);
        va_end(arguments);
    }
    stream_close(stream);
    return false;
}

bool stream_hung_up(const struct stream *stream) {
    return !strcmp(stream->error, closed_text) || !strcmp(stream->error, strerror(ECONNRESET));
}

static bool await(struct stream *stream, short events) {
    struct pollfd watched = {.fd = stream->fd, .events = events};
    int64_t deadline_ms = monotonic_ms() + stream->timeout_ms;
    for (int64_t left_ms = stream->timeout_ms; left_ms > 0;
         left_ms = deadline_ms - monotonic_ms()) {
        if (poll(&watched, 1, (int)MIN_OF(left_ms, INT_MAX)) > 0) {
            return true;
        }
    }
    return stream_fail(stream, "no answer within --timeout");
}

// Why a call that returned `result` moved no bytes, or NULL if it must only wait for *events.
static const char *trouble(struct stream *stream, int result, short *events) {
    if (stream->ssl) {
        int code = SSL_get_error(stream->ssl, result);
        if (code == SSL_ERROR_WANT_READ || code == SSL_ERROR_WANT_WRITE) {
            *events |= code == SSL_ERROR_WANT_READ ? POLLIN : POLLOUT;
            return NULL;
        }
        const char *reason = tls_failure(stream->ssl);
        return reason ? reason : closed_text;
    }
    if (result < 0 && (errno == EAGAIN || errno == EINTR)) {
        return NULL;
    }
    return result < 0 ? strerror(errno) : closed_text;
}

static bool connect_to(struct stream *stream, const struct addrinfo *address) {
    stream->fd = socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (stream->fd < 0) {
        (void)snprintf(stream->error, sizeof(stream->error), "%s", strerror(errno));
        return false;
    }
    stream->open = true;
    setsockopt(stream->fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    int error = connect(stream->fd, address->ai_addr, address->ai_addrlen) ? errno : 0;
    if (error == EINPROGRESS && await(stream, POLLOUT)) {
        getsockopt(stream->fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof(error)});
    }
    return !error || stream_fail(stream, "%s", strerror(error));
}

static bool shake_hands(struct stream *stream, const struct dialer *dialer, const char *host) {
    const char *name = dialer->server_name ? dialer->server_name : host;
    stream->ssl = tls_dial(dialer->tls, &stream->fd, name);
    if (!stream->ssl) {
        return stream_fail(stream, "out of memory");
    }
    ERR_clear_error();
    for (int result; (result = SSL_do_handshake(stream->ssl)) != 1;) {
        short events = 0;
        const char *why = trouble(stream, result, &events);
        if (why) {
            return stream_fail(stream, "the TLS handshake failed: %s", why);
        }
        if (!await(stream, events)) {
            (void)snprintf(stream->error, sizeof(stream->error),
                           "no answer to the TLS handshake; does that port use TLS?");
            return false;
        }
    }
    bool known = tls_peer_is(stream->ssl, name);
    for (size_t i = 0; !dialer->server_name && i < dialer->seed_count; i++) {
        known = known || tls_peer_is(stream->ssl, dialer->seeds[i].host);
    }
    return known || stream_fail(stream, "its certificate is not for %s", name);
}

bool stream_open(struct stream *stream, const struct dialer *dialer,
                 const struct host_port *server) {
    stream_close(stream);
    stream->timeout_ms = dialer->timeout_ms;
    url_format_host(stream->address, server);
    struct addrinfo *found = NULL;
    int error = getaddrinfo(server->host, strrchr(stream->address, ':') + 1,
                            &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found);
    if (error) {
        (void)snprintf(stream->error, sizeof(stream->error), "%s", gai_strerror(error));
        return false;
    }
    for (const struct addrinfo *each = found; each && !stream->open; each = each->ai_next) {
        connect_to(stream, each);
    }
    freeaddrinfo(found);
    return stream->open && (!dialer->tls || shake_hands(stream, dialer, server->host));
}

// Sends what the socket takes now. Returns as `trouble` does.
static const char *send_some(struct stream *stream, short *events) {
    while (stream->sent < stream->out.size) {
        const uint8_t *data = stream->out.data + stream->sent;
        int size = (int)MIN_OF(stream->out.size - stream->sent, (size_t)INT_MAX);
        int sent = stream->ssl ? SSL_write(stream->ssl, data, size)
                               : (int)send(stream->fd, data, (size_t)size, MSG_NOSIGNAL);
        if (sent <= 0) {
            *events |= POLLOUT;
            return trouble(stream, sent, events);
        }
        stream->sent += (size_t)sent;
    }
    stream->sent = 0;
    buf_reset(&stream->out, KEEP_BYTES);
    return NULL;
}

// Waits for more input. It sends meanwhile, since a server may stop reading a long pipeline until
// its replies are read.
static bool receive(struct stream *stream) {
    if (stream->taken) {
        buf_consume(&stream->in, stream->taken);
        stream->taken = 0;
    }
    uint8_t *room = buf_reserve(&stream->in, CHUNK_BYTES);
    if (!stream->open || !room || stream->out.failed) {
        return stream_fail(stream, "ringctl is out of memory");
    }
    short events = 0;
    do {
        events = POLLIN;
        const char *send_trouble = send_some(stream, &events);
        // Even after a failed send: a server often says why it closes.
        int got = stream->ssl ? SSL_read(stream->ssl, room, CHUNK_BYTES)
                              : (int)recv(stream->fd, room, CHUNK_BYTES, 0);
        if (got > 0) {
            stream->in.size += (size_t)got;
            return true;
        }
        const char *why = trouble(stream, got, &events);
        if (why || send_trouble) {
            return stream_fail(stream, "%s", why ? why : send_trouble);
        }
    } while (await(stream, events));
    return false;
}

static bool await_bytes(struct stream *stream, size_t size) {
    while (stream->in.size - stream->taken < size) {
        if (!receive(stream)) {
            return false;
        }
    }
    return true;
}

bool stream_take(struct stream *stream, size_t size, struct bytes *bytes) {
    if (!await_bytes(stream, size)) {
        return false;
    }
    *bytes = bytes_of(stream->in.data + stream->taken, size);
    stream->taken += size;
    return true;
}

bool stream_take_any(struct stream *stream, struct bytes *bytes) {
    return await_bytes(stream, 1) && stream_take(stream, stream->in.size - stream->taken, bytes);
}

bool stream_take_line(struct stream *stream, char **line) {
    for (size_t size = 0; size < MAX_LINE_BYTES;) {
        if (!await_bytes(stream, size + 1)) {
            return false;
        }
        char *start = (char *)stream->in.data + stream->taken;
        size = stream->in.size - stream->taken;
        char *end = memchr(start, '\n', size);
        if (end) {
            stream->taken += (size_t)(end - start) + 1;
            end[end > start && end[-1] == '\r' ? -1 : 0] = '\0';
            *line = start;
            return true;
        }
    }
    return stream_fail(stream, "its answer has a line of over %d bytes", MAX_LINE_BYTES);
}
