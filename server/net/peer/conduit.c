// Non-blocking reads and writes on a peer connection.
#include "server/net/peer/conduit.h"

#include "common/util.h"
#include "server/net/peer/tls.h"
#include "server/net/socket.h"

#include <event2/event.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    FIRST_READ_BYTES = 2 << 10,
    TURN_READ_BYTES = 256 << 10, // the most that one conduit reads in a turn
    TLS_READ_BYTES = 64 << 10,
    KEEP_BYTES = 64 << 10, // a buffer this small is not worth trimming
    KEEPALIVE_S = 10,
    UNACKNOWLEDGED_MAX_MS = 60000,
};

struct conduit *conduit_adopt(struct peer_transport *transport, int socket,
                              const struct address *from) {
    struct conduit *conduit = must_calloc(1, sizeof *conduit);
    conduit->transport = transport;
    conduit->socket = socket;
    conduit->remote = *from;
    conduit->read_bytes = FIRST_READ_BYTES;
    socket_set_option(socket, IPPROTO_TCP, TCP_NODELAY, 1);
    // Frees what is held for a peer that vanished. Lanes notice silence much sooner.
    socket_set_option(socket, SOL_SOCKET, SO_KEEPALIVE, 1);
    socket_set_option(socket, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_S);
    socket_set_option(socket, IPPROTO_TCP, TCP_KEEPINTVL, KEEPALIVE_S);
    socket_set_option(socket, IPPROTO_TCP, TCP_USER_TIMEOUT, UNACKNOWLEDGED_MAX_MS);
    return conduit;
}

// Returns 0 or an errno value.
static int start_connecting(int socket, const struct address *source, const struct address *to) {
    if (source->any.sa_family == to->any.sa_family && !address_is_wildcard(source)) {
        socket_set_option(socket, IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, 1);
        if (bind(socket, &source->any, address_size(source)) != 0) {
            return errno;
        }
    }
    // Lets a node that starts later listen on the port that this socket happens to get.
    socket_set_option(socket, SOL_SOCKET, SO_REUSEADDR, 1);
    if (connect(socket, &to->any, address_size(to)) != 0 && errno != EINPROGRESS) {
        return errno;
    }
    // A socket that is given the very port that it dials connects to itself. Nobody listens there.
    struct address local = {0};
    socklen_t size = sizeof local;
    bool looped = getsockname(socket, &local.any, &size) == 0 && memcmp(&local, to, size) == 0;
    return looped ? ECONNREFUSED : 0;
}

struct conduit *conduit_connect(struct peer_transport *transport, const struct address *to) {
    int made = socket(to->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    int error = made < 0 ? errno : start_connecting(made, &transport->source, to);
    struct conduit *conduit = conduit_adopt(transport, made, to);
    conduit->error = error;
    return conduit;
}

void conduit_free(struct conduit *conduit) {
    if (!conduit) {
        return;
    }
    conduit_detach(conduit);
    peer_tls_free(conduit->tls);
    if (conduit->socket >= 0) {
        close(conduit->socket);
    }
    buf_free(&conduit->output);
    buf_free(&conduit->input);
    free(conduit);
}

// Ends the conduit. `changed` follows.
static void conduit_fail(struct conduit *conduit, int error) {
    if (!conduit->error) {
        conduit->error = error;
    }
    if (conduit->changed) {
        event_del(&conduit->writable);
        event_del(&conduit->readable);
        event_active(&conduit->readable, EV_READ, 0);
    }
}

static void watch(struct conduit *conduit, struct event *event, bool wanted) {
    if (conduit->changed && !conduit->error &&
        (wanted ? event_add(event, NULL) : event_del(event)) != 0) {
        conduit_fail(conduit, ENOMEM);
    }
}

// Returns how much the socket took.
static size_t write_some(struct conduit *conduit, struct bytes bytes) {
    ssize_t written = send(conduit->socket, bytes.data, bytes.size, MSG_NOSIGNAL);
    if (written < 0 && !socket_would_block()) {
        conduit_fail(conduit, errno);
    }
    return written < 0 ? 0 : (size_t)written;
}

static void write_backlog(struct conduit *conduit) {
    struct buf *output = &conduit->output;
    conduit->output_sent +=
        write_some(conduit, bytes_after(buf_bytes(output), conduit->output_sent));
    if (conduit->output_sent >= output->size / 2) {
        buf_consume(output, conduit->output_sent);
        conduit->output_sent = 0;
    }
}

static void watch_backlog(struct conduit *conduit) {
    if (conduit->waiting_to_write != (conduit_backlog(conduit) > 0)) {
        conduit->waiting_to_write = !conduit->waiting_to_write;
        watch(conduit, &conduit->writable, conduit->waiting_to_write);
    }
}

// Follows an append to `output`. `may_write` is false if the socket was just found full.
static void output_grew(struct conduit *conduit, bool may_write) {
    conduit->peak_bytes = MAX_OF(conduit->peak_bytes, conduit->output.size);
    if (conduit->output.failed) {
        conduit_fail(conduit, ENOMEM);
    } else if (may_write && !conduit->waiting_to_write && conduit_backlog(conduit)) {
        write_backlog(conduit);
    }
    watch_backlog(conduit);
}

void conduit_send(struct conduit *conduit, struct bytes bytes) {
    if (conduit->error || !bytes.size) {
        return;
    }
    if (!conduit->tls) {
        size_t written = conduit_backlog(conduit) ? 0 : write_some(conduit, bytes);
        if (written < bytes.size) {
            buf_append_bytes(&conduit->output, bytes_after(bytes, written));
            output_grew(conduit, false);
        }
    } else if (peer_tls_key_retired(conduit->tls)) {
        conduit_fail(conduit, CONDUIT_KEY_RETIRED);
    } else if (peer_tls_send(conduit->tls, bytes)) {
        output_grew(conduit, true);
    } else {
        conduit_fail(conduit, ENOMEM);
    }
}

void conduit_send_buf(struct conduit *conduit, struct buf *buf) {
    if (buf->failed) {
        conduit_fail(conduit, ENOMEM);
    }
    conduit_send(conduit, buf_bytes(buf));
    buf_free(buf);
}

void conduit_send_answer(struct conduit *conduit, Ringcache__Opening__Verdict verdict) {
    struct buf frame = {0};
    opening_append_answer(&frame, conduit->transport, verdict);
    conduit_send_buf(conduit, &frame);
}

// Returns how much arrived.
static size_t read_some(struct conduit *conduit, uint8_t *into, size_t room) {
    ssize_t size = recv(conduit->socket, into, room, 0);
    if (size == 0 || (size < 0 && !socket_would_block())) {
        conduit_fail(conduit, size ? errno : CONDUIT_CLOSED);
    }
    return size < 0 ? 0 : (size_t)size;
}

static void read_plain(struct conduit *conduit) {
    uint8_t *end = buf_reserve(&conduit->input, conduit->read_bytes);
    if (!end) {
        conduit_fail(conduit, ENOMEM);
        return;
    }
    size_t size = read_some(conduit, end, conduit->read_bytes);
    conduit->input.size += size;
    if (size == conduit->read_bytes) {
        conduit->read_bytes = MIN_OF(size * 4, TURN_READ_BYTES);
    }
}

static void read_encrypted(struct conduit *conduit) {
    if (peer_tls_key_retired(conduit->tls)) {
        conduit_fail(conduit, CONDUIT_KEY_RETIRED);
        return;
    }
    uint8_t records[TLS_READ_BYTES];
    size_t size = sizeof records;
    for (size_t total = 0; size == sizeof records && total < TURN_READ_BYTES; total += size) {
        size = read_some(conduit, records, sizeof records);
        bool good = peer_tls_receive(conduit->tls, bytes_of(records, size), &conduit->input);
        output_grew(conduit, true); // the handshake's next message, or an alert
        if (!good) {
            conduit_fail(conduit, peer_tls_established(conduit->tls) ? EBADMSG : CONDUIT_BAD_KEY);
            return;
        }
    }
}

static void on_readable(evutil_socket_t socket, short what, void *argument) {
    (void)socket, (void)what;
    struct conduit *conduit = argument;
    if (!conduit->error) {
        (conduit->tls ? read_encrypted : read_plain)(conduit);
        conduit->peak_bytes = MAX_OF(conduit->peak_bytes, conduit->input.size);
    }
    if (conduit->error) {
        event_del(&conduit->readable); // this call is the notice that conduit_fail arranged
    }
    conduit->changed(conduit->owner);
}

static void on_writable(evutil_socket_t socket, short what, void *argument) {
    (void)socket, (void)what;
    struct conduit *conduit = argument;
    write_backlog(conduit);
    watch_backlog(conduit);
    if (!conduit->waiting_to_write) {
        conduit->changed(conduit->owner);
    }
}

void conduit_attach(struct conduit *conduit, struct event_base *base, void (*changed)(void *owner),
                    void *owner) {
    bool attached = conduit->changed != NULL;
    conduit->changed = changed;
    conduit->owner = owner;
    if (!attached) {
        int socket = conduit->socket;
        event_assign(&conduit->readable, base, socket, EV_READ | EV_PERSIST, on_readable, conduit);
        event_assign(&conduit->writable, base, socket, EV_WRITE | EV_PERSIST, on_writable, conduit);
        watch(conduit, &conduit->readable, !conduit->paused);
        watch(conduit, &conduit->writable, conduit->waiting_to_write);
    }
    if (conduit->error) {
        conduit_fail(conduit, conduit->error);
    }
}

void conduit_detach(struct conduit *conduit) {
    if (conduit->changed) {
        event_del(&conduit->writable);
        event_del(&conduit->readable);
        conduit->changed = NULL;
    }
}

void conduit_start_tls(struct conduit *conduit, bool dialling) {
    // Bytes that came in the clear must not pass for authenticated ones.
    if (conduit->input.size) {
        conduit->input.size = 0;
        conduit_fail(conduit, EBADMSG);
        return;
    }
    conduit->tls = peer_tls_new(conduit->transport, dialling, &conduit->output);
    if (conduit->tls) {
        output_grew(conduit, true);
    } else {
        conduit_fail(conduit, ENOMEM);
    }
}

bool conduit_ready(const struct conduit *conduit) {
    return !conduit->transport->tls || (conduit->tls && peer_tls_established(conduit->tls));
}

void conduit_pause(struct conduit *conduit, bool paused) {
    if (conduit->paused != paused) {
        conduit->paused = paused;
        watch(conduit, &conduit->readable, !paused);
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

void conduit_trim(struct conduit *conduit) {
    if (conduit->peak_bytes < conduit->read_bytes / 4) {
        conduit->read_bytes = MAX_OF(conduit->peak_bytes * 2, FIRST_READ_BYTES);
    }
    shrink(&conduit->input, MAX_OF(conduit->peak_bytes, conduit->read_bytes));
    shrink(&conduit->output, conduit->peak_bytes);
    conduit->peak_bytes = 0;
}
