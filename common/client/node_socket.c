// Bytes to and from one address, over TCP or TLS.
#include "common/client/node_socket.h"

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
static enum socket_result fail(struct node_socket *sock, int cause) {
    sock->failure_errno = cause;
    sock->failure = cause ? strerror(cause) : "the node closed the connection";
    return SOCKET_FAILED;
}

static enum socket_result socket_trouble(struct node_socket *sock) {
    return errno == EAGAIN || errno == EINTR ? SOCKET_AGAIN : fail(sock, errno);
}

// OpenSSL tells what went wrong through these two, and they may hold the application's errors.
static void before_tls(struct node_socket *sock) {
    ERR_clear_error();
    errno = 0;
    sock->wants_write = false;
}

static enum socket_result tls_trouble(struct node_socket *sock, int returned) {
    int cause = errno;
    int error = SSL_get_error(sock->ssl, returned);
    if (error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE) {
        sock->wants_write = error == SSL_ERROR_WANT_WRITE;
        return SOCKET_AGAIN;
    }
    sock->failure = tls_failure(sock->ssl);
    sock->failed_in_tls = sock->failure != NULL;
    return sock->failure ? SOCKET_FAILED : fail(sock, cause);
}

enum socket_result node_socket_open(struct node_socket *sock, const struct address *address,
                                    struct tls_dialer *tls, const char *server_name) {
    *sock = (struct node_socket){.wants_write = true};
    sock->fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (sock->fd < 0) {
        return fail(sock, errno);
    }
    sock->open = true;
    int on = 1;
    setsockopt(sock->fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on));
    socklen_t size = address->any.sa_family == AF_INET ? sizeof(address->v4) : sizeof(address->v6);
    if (connect(sock->fd, &address->any, size) != 0 && errno != EINPROGRESS) {
        return fail(sock, errno);
    }
    sock->ssl = tls ? tls_dial(tls, &sock->fd, server_name) : NULL;
    return tls && !sock->ssl ? fail(sock, ENOMEM) : SOCKET_AGAIN;
}

enum socket_result node_socket_establish(struct node_socket *sock) {
    if (!sock->connected) {
        int cause = 0;
        socklen_t size = sizeof(cause);
        if (getsockopt(sock->fd, SOL_SOCKET, SO_ERROR, &cause, &size) != 0 || cause) {
            return fail(sock, cause ? cause : errno);
        }
        sock->connected = true;
        sock->wants_write = false;
    }
    if (!sock->ssl) {
        return SOCKET_DONE;
    }
    before_tls(sock);
    int returned = SSL_do_handshake(sock->ssl);
    return returned == 1 ? SOCKET_DONE : tls_trouble(sock, returned);
}

enum socket_result node_socket_send(struct node_socket *sock) {
    if (sock->out.failed) {
        return fail(sock, ENOMEM);
    }
    while (sock->sent_bytes < sock->out.size) {
        struct bytes rest = bytes_after(buf_bytes(&sock->out), sock->sent_bytes);
        size_t sent = 0;
        if (sock->ssl) {
            before_tls(sock);
            if (!SSL_write_ex(sock->ssl, rest.data, rest.size, &sent)) {
                return tls_trouble(sock, 0);
            }
        } else {
            ssize_t returned = send(sock->fd, rest.data, rest.size, MSG_NOSIGNAL);
            if (returned < 0) {
                return socket_trouble(sock);
            }
            sent = (size_t)returned;
        }
        sock->sent_bytes += sent;
        sock->moved_bytes += sent;
    }
    sock->sent_bytes = 0;
    buf_reset(&sock->out, KEEP_BYTES);
    return SOCKET_DONE;
}

enum socket_result node_socket_receive(struct node_socket *sock) {
    if (sock->in.size == 0) {
        buf_reset(&sock->in, KEEP_BYTES);
    }
    uint8_t *room = buf_reserve(&sock->in, READ_BYTES);
    if (!room) {
        return fail(sock, ENOMEM);
    }
    size_t room_bytes = sock->in.capacity - sock->in.size;
    size_t got = 0;
    enum socket_result result = SOCKET_DONE;
    if (sock->ssl) {
        before_tls(sock);
        if (!SSL_read_ex(sock->ssl, room, room_bytes, &got)) {
            result = tls_trouble(sock, 0);
        }
    } else {
        ssize_t returned = recv(sock->fd, room, room_bytes, 0);
        if (returned > 0) {
            got = (size_t)returned;
        } else {
            result = returned ? socket_trouble(sock) : fail(sock, 0);
        }
    }
    sock->in.size += got;
    sock->moved_bytes += got;
    return result == SOCKET_FAILED ? SOCKET_FAILED : SOCKET_DONE;
}

short node_socket_events(const struct node_socket *sock) {
    return sock->wants_write || sock->out.size ? POLLIN | POLLOUT : POLLIN;
}

// It sends no TLS close_notify: frames mark their own ends, and a forked child that frees its copy
// of a client must not end the parent's session.
void node_socket_close(struct node_socket *sock) {
    SSL_free(sock->ssl);
    if (sock->open) {
        close(sock->fd);
    }
    buf_free(&sock->in);
    buf_free(&sock->out);
    *sock = (struct node_socket){0};
}
