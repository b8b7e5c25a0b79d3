// Non-blocking reads and writes on a peer connection.
#include "server/net/peer/peer_socket.h"

#include "common/util.h"
#include "server/net/peer/tls.h"
#include "server/net/socket.h"

#include <event2/event.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    FIRST_READ_BYTES = 2 << 10,
    TURN_READ_BYTES = 256 << 10, // the most that one socket reads in a turn
    TLS_READ_BYTES = 64 << 10,
    KEEP_BYTES = 64 << 10, // a buffer this small is not worth trimming
    KEEPALIVE_S = 10,
    UNACKNOWLEDGED_MAX_MS = 60000,
};

struct peer_socket *peer_socket_adopt(struct peer_transport *transport, int fd,
                                      const struct address *from) {
    struct peer_socket *sock = must_calloc(1, sizeof *sock);
    sock->transport = transport;
    sock->fd = fd;
    sock->remote = *from;
    sock->read_bytes = FIRST_READ_BYTES;
    socket_set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
    // Frees what is held for a peer that vanished. Channels notice silence much sooner.
    socket_set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
    socket_set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_S);
    socket_set_option(fd, IPPROTO_TCP, TCP_KEEPINTVL, KEEPALIVE_S);
    socket_set_option(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, UNACKNOWLEDGED_MAX_MS);
    return sock;
}

// Returns 0 or an errno value.
static int start_connecting(int fd, const struct address *source, const struct address *to) {
    if (source->any.sa_family == to->any.sa_family && !address_is_wildcard(source)) {
        socket_set_option(fd, IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, 1);
        if (bind(fd, &source->any, address_size(source)) != 0) {
            return errno;
        }
    }
    // Lets a node that starts later listen on the port that this socket happens to get.
    socket_set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
    if (connect(fd, &to->any, address_size(to)) != 0 && errno != EINPROGRESS) {
        return errno;
    }
    // A socket that is given the very port that it dials connects to itself. Nobody listens there.
    struct address local = {0};
    socklen_t size = sizeof local;
    bool looped = getsockname(fd, &local.any, &size) == 0 && memcmp(&local, to, size) == 0;
    return looped ? ECONNREFUSED : 0;
}

struct peer_socket *peer_socket_connect(struct peer_transport *transport,
                                        const struct address *to) {
    int made = socket(to->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    int error = made < 0 ? errno : start_connecting(made, &transport->source, to);
    struct peer_socket *sock = peer_socket_adopt(transport, made, to);
    sock->error = error;
    return sock;
}

void peer_socket_free(struct peer_socket *sock) {
    if (!sock) {
        return;
    }
    peer_socket_detach(sock);
    peer_tls_free(sock->tls);
    if (sock->fd >= 0) {
        close(sock->fd);
    }
    buf_free(&sock->output);
    buf_free(&sock->input);
    free(sock);
}

// Ends the socket. `changed` follows.
static void peer_socket_fail(struct peer_socket *sock, int error) {
    if (!sock->error) {
        sock->error = error;
    }
    if (sock->changed) {
        event_del(&sock->writable);
        event_del(&sock->readable);
        event_active(&sock->readable, EV_READ, 0);
    }
}

static void watch(struct peer_socket *sock, struct event *event, bool wanted) {
    if (sock->changed && !sock->error &&
        (wanted ? event_add(event, NULL) : event_del(event)) != 0) {
        peer_socket_fail(sock, ENOMEM);
    }
}

// Returns how much the socket took.
static size_t write_some(struct peer_socket *sock, struct bytes bytes) {
    ssize_t written = send(sock->fd, bytes.data, bytes.size, MSG_NOSIGNAL);
    if (written < 0 && !socket_would_block()) {
        peer_socket_fail(sock, errno);
    }
    return written < 0 ? 0 : (size_t)written;
}

static void write_backlog(struct peer_socket *sock) {
    struct buf *output = &sock->output;
    sock->output_sent += write_some(sock, bytes_after(buf_bytes(output), sock->output_sent));
    if (sock->output_sent >= output->size / 2) {
        buf_consume(output, sock->output_sent);
        sock->output_sent = 0;
    }
}

static void watch_backlog(struct peer_socket *sock) {
    if (sock->waiting_to_write != (peer_socket_backlog(sock) > 0)) {
        sock->waiting_to_write = !sock->waiting_to_write;
        watch(sock, &sock->writable, sock->waiting_to_write);
    }
}

// Follows an append to `output`. `may_write` is false if the socket was just found full.
static void output_grew(struct peer_socket *sock, bool may_write) {
    sock->peak_bytes = MAX_OF(sock->peak_bytes, sock->output.size);
    if (sock->output.failed) {
        peer_socket_fail(sock, ENOMEM);
    } else if (may_write && !sock->waiting_to_write && peer_socket_backlog(sock)) {
        write_backlog(sock);
    }
    watch_backlog(sock);
}

void peer_socket_send(struct peer_socket *sock, struct bytes bytes) {
    if (sock->error || !bytes.size) {
        return;
    }
    if (!sock->tls) {
        size_t written = peer_socket_backlog(sock) ? 0 : write_some(sock, bytes);
        if (written < bytes.size) {
            buf_append_bytes(&sock->output, bytes_after(bytes, written));
            output_grew(sock, false);
        }
    } else if (peer_tls_key_retired(sock->tls)) {
        peer_socket_fail(sock, PEER_SOCKET_KEY_RETIRED);
    } else if (peer_tls_send(sock->tls, bytes)) {
        output_grew(sock, true);
    } else {
        peer_socket_fail(sock, ENOMEM);
    }
}

void peer_socket_send_buf(struct peer_socket *sock, struct buf *buf) {
    if (buf->failed) {
        peer_socket_fail(sock, ENOMEM);
    }
    peer_socket_send(sock, buf_bytes(buf));
    buf_free(buf);
}

void peer_socket_send_answer(struct peer_socket *sock, Ringcache__Opening__Verdict verdict) {
    struct buf frame = {0};
    opening_append_answer(&frame, sock->transport, verdict);
    peer_socket_send_buf(sock, &frame);
}

// Returns how much arrived.
static size_t read_some(struct peer_socket *sock, uint8_t *into, size_t room) {
    ssize_t size = recv(sock->fd, into, room, 0);
    if (size == 0 || (size < 0 && !socket_would_block())) {
        peer_socket_fail(sock, size ? errno : PEER_SOCKET_CLOSED);
    }
    return size < 0 ? 0 : (size_t)size;
}

static void read_plain(struct peer_socket *sock) {
    uint8_t *end = buf_reserve(&sock->input, sock->read_bytes);
    if (!end) {
        peer_socket_fail(sock, ENOMEM);
        return;
    }
    size_t size = read_some(sock, end, sock->read_bytes);
    sock->input.size += size;
    if (size == sock->read_bytes) {
        sock->read_bytes = MIN_OF(size * 4, TURN_READ_BYTES);
    }
}

static void read_encrypted(struct peer_socket *sock) {
    if (peer_tls_key_retired(sock->tls)) {
        peer_socket_fail(sock, PEER_SOCKET_KEY_RETIRED);
        return;
    }
    uint8_t records[TLS_READ_BYTES];
    size_t size = sizeof records;
    for (size_t total = 0; size == sizeof records && total < TURN_READ_BYTES; total += size) {
        size = read_some(sock, records, sizeof records);
        bool good = peer_tls_receive(sock->tls, bytes_of(records, size), &sock->input);
        output_grew(sock, true); // the handshake's next message, or an alert
        if (!good) {
            peer_socket_fail(sock, peer_tls_established(sock->tls) ? EBADMSG : PEER_SOCKET_BAD_KEY);
            return;
        }
    }
}

static void on_readable(evutil_socket_t fd, short what, void *argument) {
    (void)fd, (void)what;
    struct peer_socket *sock = argument;
    if (!sock->error) {
        (sock->tls ? read_encrypted : read_plain)(sock);
        sock->peak_bytes = MAX_OF(sock->peak_bytes, sock->input.size);
    }
    if (sock->error) {
        event_del(&sock->readable); // this call is the notice that peer_socket_fail arranged
    }
    sock->changed(sock->owner);
}

static void on_writable(evutil_socket_t fd, short what, void *argument) {
    (void)fd, (void)what;
    struct peer_socket *sock = argument;
    write_backlog(sock);
    watch_backlog(sock);
    if (!sock->waiting_to_write) {
        sock->changed(sock->owner);
    }
}

void peer_socket_attach(struct peer_socket *sock, struct event_base *base,
                        void (*changed)(void *owner), void *owner) {
    bool attached = sock->changed != NULL;
    sock->changed = changed;
    sock->owner = owner;
    if (!attached) {
        int fd = sock->fd;
        event_assign(&sock->readable, base, fd, EV_READ | EV_PERSIST, on_readable, sock);
        event_assign(&sock->writable, base, fd, EV_WRITE | EV_PERSIST, on_writable, sock);
        watch(sock, &sock->readable, !sock->paused);
        watch(sock, &sock->writable, sock->waiting_to_write);
    }
    if (sock->error) {
        peer_socket_fail(sock, sock->error);
    }
}

void peer_socket_detach(struct peer_socket *sock) {
    if (sock->changed) {
        event_del(&sock->writable);
        event_del(&sock->readable);
        sock->changed = NULL;
    }
}

void peer_socket_start_tls(struct peer_socket *sock, bool dialling) {
    // Bytes that came in the clear must not pass for authenticated ones.
    if (sock->input.size) {
        sock->input.size = 0;
        peer_socket_fail(sock, EBADMSG);
        return;
    }
    sock->tls = peer_tls_new(sock->transport, dialling, &sock->output);
    if (sock->tls) {
        output_grew(sock, true);
    } else {
        peer_socket_fail(sock, ENOMEM);
    }
}

bool peer_socket_ready(const struct peer_socket *sock) {
    return !sock->transport->tls || (sock->tls && peer_tls_established(sock->tls));
}

void peer_socket_pause(struct peer_socket *sock, bool paused) {
    if (sock->paused != paused) {
        sock->paused = paused;
        watch(sock, &sock->readable, !paused);
    }
}

static void shrink(struct buf *buf, size_t needed_bytes) {
    if (buf->capacity <= MAX_OF(KEEP_BYTES, 4 * MAX_OF(needed_bytes, buf->size))) {
        return;
    }
    struct buf smaller = {0};
    if (buf->size) {
        buf_append_bytes(&smaller, buf_bytes(buf));
    }
    if (!smaller.failed) {
        buf_free(buf);
        *buf = smaller;
    }
}

void peer_socket_trim(struct peer_socket *sock) {
    if (sock->peak_bytes < sock->read_bytes / 4) {
        sock->read_bytes = MAX_OF(sock->peak_bytes * 2, FIRST_READ_BYTES);
    }
    shrink(&sock->input, MAX_OF(sock->peak_bytes, sock->read_bytes));
    shrink(&sock->output, sock->peak_bytes);
    sock->peak_bytes = 0;
}
