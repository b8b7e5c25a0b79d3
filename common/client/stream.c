// Bytes to and from one address, over TCP or TLS.
#include "common/client/stream.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <poll.h>
#include <unistd.h>

enum {
    READ_BYTES = 32 * 1024, // more than a TLS record, so that OpenSSL keeps none of one back
    KEEP_BYTES = 256 * 1024,
};

// A `cause` of 0 is the end of the input.
static enum stream_result fail(struct stream *stream, int cause) {
    stream->failure_errno = cause;
    stream->failure = cause ? strerror(cause) : "the node closed the connection";
    return STREAM_FAILED;
}

static enum stream_result socket_trouble(struct stream *stream) {
    return errno == EAGAIN || errno == EINTR ? STREAM_AGAIN : fail(stream, errno);
}

// OpenSSL tells what went wrong through these two, and they may hold the application's errors.
static void before_tls(struct stream *stream) {
    ERR_clear_error();
    errno = 0;
    stream->wants_write = false;
}

static enum stream_result tls_trouble(struct stream *stream, int returned) {
    int cause = errno;
    int error = SSL_get_error(stream->ssl, returned);
    if (error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE) {
        stream->wants_write = error == SSL_ERROR_WANT_WRITE;
        return STREAM_AGAIN;
    }
    stream->failure = tls_failure(stream->ssl);
    stream->failed_in_tls = stream->failure != NULL;
    return stream->failure ? STREAM_FAILED : fail(stream, cause);
}

enum stream_result stream_open(struct stream *stream, const union stream_address *address,
                               struct tls_dialer *tls, const char *server_name) {
    *stream = (struct stream){.wants_write = true};
    stream->fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (stream->fd < 0) {
        return fail(stream, errno);
    }
    stream->open = true;
    int on = 1;
    setsockopt(stream->fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on));
    socklen_t size = address->any.sa_family == AF_INET ? sizeof(address->v4) : sizeof(address->v6);
    if (connect(stream->fd, &address->any, size) != 0 && errno != EINPROGRESS) {
        return fail(stream, errno);
    }
    stream->ssl = tls ? tls_dial(tls, &stream->fd, server_name) : NULL;
    return tls && !stream->ssl ? fail(stream, ENOMEM) : STREAM_AGAIN;
}

enum stream_result stream_establish(struct stream *stream) {
    if (!stream->connected) {
        int cause = 0;
        socklen_t size = sizeof(cause);
        if (getsockopt(stream->fd, SOL_SOCKET, SO_ERROR, &cause, &size) != 0 || cause) {
            return fail(stream, cause ? cause : errno);
        }
        stream->connected = true;
        stream->wants_write = false;
    }
    if (!stream->ssl) {
        return STREAM_DONE;
    }
    before_tls(stream);
    int returned = SSL_do_handshake(stream->ssl);
    return returned == 1 ? STREAM_DONE : tls_trouble(stream, returned);
}

enum stream_result stream_send(struct stream *stream) {
    if (stream->out.failed) {
        return fail(stream, ENOMEM);
    }
    while (stream->sent_bytes < stream->out.size) {
        struct bytes rest = bytes_after(buf_bytes(&stream->out), stream->sent_bytes);
        size_t sent = 0;
        if (stream->ssl) {
            before_tls(stream);
            if (!SSL_write_ex(stream->ssl, rest.data, rest.size, &sent)) {
                return tls_trouble(stream, 0);
            }
        } else {
            ssize_t returned = send(stream->fd, rest.data, rest.size, MSG_NOSIGNAL);
            if (returned < 0) {
                return socket_trouble(stream);
            }
            sent = (size_t)returned;
        }
        stream->sent_bytes += sent;
        stream->moved_bytes += sent;
    }
    stream->sent_bytes = 0;
    buf_reset(&stream->out, KEEP_BYTES);
    return STREAM_DONE;
}

enum stream_result stream_receive(struct stream *stream) {
    if (stream->in.size == 0) {
        buf_reset(&stream->in, KEEP_BYTES);
    }
    uint8_t *room = buf_reserve(&stream->in, READ_BYTES);
    if (!room) {
        return fail(stream, ENOMEM);
    }
    size_t room_bytes = stream->in.capacity - stream->in.size;
    size_t got = 0;
    enum stream_result result = STREAM_DONE;
    if (stream->ssl) {
        before_tls(stream);
        if (!SSL_read_ex(stream->ssl, room, room_bytes, &got)) {
            result = tls_trouble(stream, 0);
        }
    } else {
        ssize_t returned = recv(stream->fd, room, room_bytes, 0);
        if (returned > 0) {
            got = (size_t)returned;
        } else {
            result = returned ? socket_trouble(stream) : fail(stream, 0);
        }
    }
    stream->in.size += got;
    stream->moved_bytes += got;
    return result == STREAM_FAILED ? STREAM_FAILED : STREAM_DONE;
}

short stream_events(const struct stream *stream) {
    return stream->wants_write || stream->out.size ? POLLIN | POLLOUT : POLLIN;
}

// It sends no TLS close_notify: frames mark their own ends, and a forked child that frees its copy
// of a client must not end the parent's session.
void stream_close(struct stream *stream) {
    SSL_free(stream->ssl);
    if (stream->open) {
        close(stream->fd);
    }
    buf_free(&stream->in);
    buf_free(&stream->out);
    *stream = (struct stream){0};
}
