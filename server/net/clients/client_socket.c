// Moves bytes between clients' sockets and their buffers.
#include "server/net/clients/client_socket.h"

#include "common/tls_error.h"
#include "common/util.h"

#include <errno.h>
#include <openssl/err.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    MOST_PIECES = 256,
    RECORD_BYTES = SSL3_RT_MAX_PLAIN_LENGTH,
};

enum stream_status stream_was_read(const struct transfer *transfer, size_t *size) {
    ssize_t result = transfer->result;
    *size = result > 0 ? (size_t)result : 0;
    return result > 0 || result == -EAGAIN || result == -EINTR ? STREAM_OK : STREAM_ENDED;
}

enum stream_status stream_was_written(const struct transfer *transfer, size_t *size) {
    ssize_t result = transfer->result;
    *size = result > 0 ? (size_t)result : 0;
    if (result < 0 && result != -EAGAIN && result != -EINTR && result != -ENOBUFS &&
        result != -ENOMEM) {
        return STREAM_ENDED;
    }
    return *size < transfer->size ? STREAM_BLOCKED : STREAM_OK;
}

static enum stream_status status_of_recv(ssize_t result) {
    size_t size = 0;
    return stream_was_read(&(struct transfer){.result = result < 0 ? -errno : result}, &size);
}

static enum stream_status read_tls(struct socket_stream *stream, uint8_t *room, size_t capacity,
                                   size_t *size) {
    stream->buffered = stream->read_needs_write = false;
    ERR_clear_error();
    do {
        size_t count = 0;
        if (SSL_read_ex(stream->ssl, room + *size, capacity - *size, &count) != 1) {
            int error = SSL_get_error(stream->ssl, 0);
            stream->read_needs_write = error == SSL_ERROR_WANT_WRITE;
            stream->failure = tls_take_error();
            return error == SSL_ERROR_WANT_READ || stream->read_needs_write ? STREAM_OK
                                                                            : STREAM_ENDED;
        }
        *size += count;
    } while (*size < capacity && SSL_has_pending(stream->ssl));
    stream->buffered = SSL_has_pending(stream->ssl);
    return STREAM_OK;
}

// Looks at the first byte, so that a client without TLS can be told so in its own protocol.
static enum stream_status start_tls(struct socket_stream *stream) {
    uint8_t first = 0;
    ssize_t result = recv(stream->fd, &first, 1, MSG_PEEK);
    if (result <= 0) {
        return status_of_recv(result);
    }
    struct tls *tls = stream->tls;
    stream->tls = NULL;
    if (first != SSL3_RT_HANDSHAKE) {
        return STREAM_NOT_TLS;
    }
    stream->ssl = tls_accept(tls, stream->fd);
    stream->failure = stream->ssl ? NULL : "out of memory";
    return stream->ssl ? STREAM_OK : STREAM_ENDED;
}

enum stream_status stream_read(struct socket_stream *stream, uint8_t *room, size_t capacity,
                               size_t *size) {
    *size = 0;
    if (stream->tls) {
        enum stream_status status = start_tls(stream);
        if (!stream->ssl) {
            return status;
        }
    }
    if (stream->ssl) {
        return read_tls(stream, room, capacity, size);
    }
    ssize_t result = recv(stream->fd, room, capacity, 0);
    *size = result > 0 ? (size_t)result : 0;
    return status_of_recv(result);
}

// Writes one record. After STREAM_BLOCKED it offers the same bytes again, as OpenSSL requires.
static enum stream_status write_tls(struct socket_stream *stream, const struct iovec *pieces,
                                    size_t count, size_t *size) {
    uint8_t gathered[RECORD_BYTES];
    struct bytes record = bytes_of(pieces[0].iov_base, MIN_OF(pieces[0].iov_len, RECORD_BYTES));
    if (count > 1 && record.size < RECORD_BYTES) {
        record = bytes_of(gathered, 0);
        for (size_t i = 0; i < count && record.size < RECORD_BYTES; i++) {
            size_t part = MIN_OF(pieces[i].iov_len, RECORD_BYTES - record.size);
            memcpy(gathered + record.size, pieces[i].iov_base, part);
            record.size += part;
        }
    }
    ERR_clear_error();
    if (SSL_write_ex(stream->ssl, record.data, record.size, size) == 1) {
        return STREAM_OK;
    }
    *size = 0;
    return SSL_get_error(stream->ssl, 0) == SSL_ERROR_WANT_WRITE ? STREAM_BLOCKED : STREAM_ENDED;
}

enum stream_status stream_write(struct socket_stream *stream, const struct output *output,
                                size_t *size) {
    struct iovec pieces[MOST_PIECES];
    // Spliced values are large, so a few pieces fill a record.
    size_t count = output_peek(output, pieces, stream->ssl ? 16 : MOST_PIECES);
    if (stream->ssl) {
        return write_tls(stream, pieces, count, size);
    }
    ssize_t result =
        count == 1 ? send(stream->fd, pieces[0].iov_base, pieces[0].iov_len, MSG_NOSIGNAL)
                   : sendmsg(stream->fd, &(struct msghdr){.msg_iov = pieces, .msg_iovlen = count},
                             MSG_NOSIGNAL);
    struct transfer transfer = {.result = result < 0 ? -errno : result};
    for (size_t i = 0; i < count; i++) {
        transfer.size += pieces[i].iov_len;
    }
    return stream_was_written(&transfer, size);
}

enum stream_status stream_discard(struct socket_stream *stream) {
    uint8_t unwanted[RECORD_BYTES];
    stream->buffered = stream->read_needs_write = false;
    return status_of_recv(recv(stream->fd, unwanted, sizeof unwanted, 0));
}

bool stream_is_handshaking(const struct socket_stream *stream) {
    return stream->tls || (stream->ssl && !SSL_is_init_finished(stream->ssl));
}

void stream_end_output(struct socket_stream *stream) {
    if (stream->ssl && !stream->failure && SSL_is_init_finished(stream->ssl)) {
        (void)SSL_shutdown(stream->ssl);
        ERR_clear_error();
    }
    (void)shutdown(stream->fd, SHUT_WR);
}

void stream_close(struct socket_stream *stream, bool reset) {
    if (stream->fd < 0) {
        return;
    }
    if (reset) {
        struct linger linger = {.l_onoff = 1};
        (void)setsockopt(stream->fd, SOL_SOCKET, SO_LINGER, &linger, sizeof linger);
    }
    SSL_free(stream->ssl);
    (void)close(stream->fd);
    *stream = (struct socket_stream){.fd = -1};
}
