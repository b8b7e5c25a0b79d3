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

enum socket_status client_socket_was_read(const struct transfer *transfer, size_t *size) {
    ssize_t result = transfer->result;
    *size = result > 0 ? (size_t)result : 0;
    return result > 0 || result == -EAGAIN || result == -EINTR ? SOCKET_OK : SOCKET_ENDED;
}

enum socket_status client_socket_was_written(const struct transfer *transfer, size_t *size) {
    ssize_t result = transfer->result;
    *size = result > 0 ? (size_t)result : 0;
    if (result < 0 && result != -EAGAIN && result != -EINTR && result != -ENOBUFS &&
        result != -ENOMEM) {
        return SOCKET_ENDED;
    }
    return *size < transfer->size ? SOCKET_BLOCKED : SOCKET_OK;
}

static enum socket_status status_of_recv(ssize_t result) {
    size_t size = 0;
    return client_socket_was_read(&(struct transfer){.result = result < 0 ? -errno : result},
                                  &size);
}

static enum socket_status read_tls(struct client_socket *sock, uint8_t *room, size_t capacity,
                                   size_t *size) {
    sock->buffered = sock->read_needs_write = false;
    ERR_clear_error();
    do {
        size_t count = 0;
        if (SSL_read_ex(sock->ssl, room + *size, capacity - *size, &count) != 1) {
            int error = SSL_get_error(sock->ssl, 0);
            sock->read_needs_write = error == SSL_ERROR_WANT_WRITE;
            sock->failure = tls_take_error();
            return error == SSL_ERROR_WANT_READ || sock->read_needs_write ? SOCKET_OK
                                                                          : SOCKET_ENDED;
        }
        *size += count;
    } while (*size < capacity && SSL_has_pending(sock->ssl));
    sock->buffered = SSL_has_pending(sock->ssl);
    return SOCKET_OK;
}

// Looks at the first byte, so that a client without TLS can be told so in its own protocol.
static enum socket_status start_tls(struct client_socket *sock) {
    uint8_t first = 0;
    ssize_t result = recv(sock->fd, &first, 1, MSG_PEEK);
    if (result <= 0) {
        return status_of_recv(result);
    }
    struct tls *tls = sock->tls;
    sock->tls = NULL;
    if (first != SSL3_RT_HANDSHAKE) {
        return SOCKET_NOT_TLS;
    }
    sock->ssl = tls_accept(tls, sock->fd);
    if (!sock->ssl) {
        sock->failure = "out of memory";
        return SOCKET_ENDED;
    }
    // As seldom as is safe, since a client's library may never have met a key update.
    key_update_watch(&sock->key_update, sock->ssl, KEY_UPDATE_LONGEST_INTERVAL, "a client");
    return SOCKET_OK;
}

enum socket_status client_socket_read(struct client_socket *sock, uint8_t *room, size_t capacity,
                                      size_t *size) {
    *size = 0;
    if (sock->tls) {
        enum socket_status status = start_tls(sock);
        if (!sock->ssl) {
            return status;
        }
    }
    if (sock->ssl) {
        enum socket_status status = read_tls(sock, room, capacity, size);
        sock->established |= SSL_is_init_finished(sock->ssl);
        return status;
    }
    ssize_t result = recv(sock->fd, room, capacity, 0);
    *size = result > 0 ? (size_t)result : 0;
    return status_of_recv(result);
}

// Writes one record. After SOCKET_BLOCKED it offers the same bytes again, as OpenSSL requires.
static enum socket_status write_tls(struct client_socket *sock, const struct iovec *pieces,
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
    key_update_before_write(&sock->key_update, sock->ssl);
    ERR_clear_error();
    if (SSL_write_ex(sock->ssl, record.data, record.size, size) == 1) {
        return SOCKET_OK;
    }
    *size = 0;
    return SSL_get_error(sock->ssl, 0) == SSL_ERROR_WANT_WRITE ? SOCKET_BLOCKED : SOCKET_ENDED;
}

enum socket_status client_socket_write(struct client_socket *sock, const struct output *output,
                                       size_t *size) {
    struct iovec pieces[MOST_PIECES];
    // Spliced values are large, so a few pieces fill a record.
    size_t count = output_peek(output, pieces, sock->ssl ? 16 : MOST_PIECES);
    if (sock->ssl) {
        return write_tls(sock, pieces, count, size);
    }
    ssize_t result =
        count == 1 ? send(sock->fd, pieces[0].iov_base, pieces[0].iov_len, MSG_NOSIGNAL)
                   : sendmsg(sock->fd, &(struct msghdr){.msg_iov = pieces, .msg_iovlen = count},
                             MSG_NOSIGNAL);
    struct transfer transfer = {.result = result < 0 ? -errno : result};
    for (size_t i = 0; i < count; i++) {
        transfer.size += pieces[i].iov_len;
    }
    return client_socket_was_written(&transfer, size);
}

enum socket_status client_socket_discard(struct client_socket *sock) {
    uint8_t unwanted[RECORD_BYTES];
    sock->buffered = sock->read_needs_write = false;
    return status_of_recv(recv(sock->fd, unwanted, sizeof unwanted, 0));
}

bool client_socket_is_handshaking(const struct client_socket *sock) {
    return sock->tls || (sock->ssl && !sock->established);
}

void client_socket_end_output(struct client_socket *sock) {
    if (sock->ssl && !sock->failure && SSL_is_init_finished(sock->ssl)) {
        (void)SSL_shutdown(sock->ssl);
        ERR_clear_error();
    }
    (void)shutdown(sock->fd, SHUT_WR);
}

void client_socket_close(struct client_socket *sock, bool reset) {
    if (sock->fd < 0) {
        return;
    }
    if (reset) {
        struct linger linger = {.l_onoff = 1};
        (void)setsockopt(sock->fd, SOL_SOCKET, SO_LINGER, &linger, sizeof linger);
    }
    SSL_free(sock->ssl);
    (void)close(sock->fd);
    *sock = (struct client_socket){.fd = -1};
}
