// Non-blocking reads and writes on a peer connection.
#include "server/net/peer/channel.h"

#include "common/util.h"
#include "server/net/peer/tls.h"

#include <event2/event.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    FIRST_READ_BYTES = 2 << 10,
    TURN_READ_BYTES = 256 << 10, // the most that one channel reads in a turn
    TLS_READ_BYTES = 64 << 10,
    KEEP_BYTES = 64 << 10, // a buffer this small is not worth trimming
    KEEPALIVE_S = 10,
    UNACKNOWLEDGED_MAX_MS = 60000,
};

static void set_option(int socket, int level, int name, int value) {
    (void)setsockopt(socket, level, name, &value, sizeof value);
}

struct channel *channel_adopt(struct peer_transport *transport, int socket,
                              const struct address *from) {
    struct channel *channel = must_calloc(1, sizeof *channel);
    channel->transport = transport;
    channel->socket = socket;
    channel->remote = *from;
    channel->read_bytes = FIRST_READ_BYTES;
    set_option(socket, IPPROTO_TCP, TCP_NODELAY, 1);
    // Frees what is held for a peer that vanished. Lanes notice silence much sooner.
    set_option(socket, SOL_SOCKET, SO_KEEPALIVE, 1);
    set_option(socket, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_S);
    set_option(socket, IPPROTO_TCP, TCP_KEEPINTVL, KEEPALIVE_S);
    set_option(socket, IPPROTO_TCP, TCP_USER_TIMEOUT, UNACKNOWLEDGED_MAX_MS);
    return channel;
}

// Returns 0 or an errno value.
static int start_connecting(int socket, const struct address *source, const struct address *to) {
    if (source->any.sa_family == to->any.sa_family && !address_is_wildcard(source)) {
        set_option(socket, IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, 1);
        if (bind(socket, &source->any, address_size(source)) != 0) {
            return errno;
        }
    }
    // Lets a node that starts later listen on the port that this socket happens to get.
    set_option(socket, SOL_SOCKET, SO_REUSEADDR, 1);
    if (connect(socket, &to->any, address_size(to)) != 0 && errno != EINPROGRESS) {
        return errno;
    }
    // A socket that is given the very port that it dials connects to itself. Nobody listens there.
    struct address local = {0};
    socklen_t size = sizeof local;
    bool looped = getsockname(socket, &local.any, &size) == 0 && memcmp(&local, to, size) == 0;
    return looped ? ECONNREFUSED : 0;
}

struct channel *channel_connect(struct peer_transport *transport, const struct address *to) {
    int made = socket(to->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    int error = made < 0 ? errno : start_connecting(made, &transport->source, to);
    struct channel *channel = channel_adopt(transport, made, to);
    channel->error = error;
    return channel;
}

void channel_free(struct channel *channel) {
    if (!channel) {
        return;
    }
    channel_detach(channel);
    peer_tls_free(channel->tls);
    if (channel->socket >= 0) {
        close(channel->socket);
    }
    buf_free(&channel->output);
    buf_free(&channel->input);
    free(channel);
}

void channel_fail(struct channel *channel, int error) {
    if (!channel->error) {
        channel->error = error;
    }
    if (channel->changed) {
        event_del(&channel->writable);
        event_del(&channel->readable);
        event_active(&channel->readable, EV_READ, 0);
    }
}

static void watch(struct channel *channel, struct event *event, bool wanted) {
    if (channel->changed && !channel->error &&
        (wanted ? event_add(event, NULL) : event_del(event)) != 0) {
        channel_fail(channel, ENOMEM);
    }
}

static bool would_block(void) {
    return errno == EAGAIN || errno == EINTR;
}

// Returns how much the socket took.
static size_t write_some(struct channel *channel, struct bytes bytes) {
    ssize_t written = send(channel->socket, bytes.data, bytes.size, MSG_NOSIGNAL);
    if (written < 0 && !would_block()) {
        channel_fail(channel, errno);
    }
    return written < 0 ? 0 : (size_t)written;
}

static void write_backlog(struct channel *channel) {
    struct buf *output = &channel->output;
    channel->output_sent +=
        write_some(channel, bytes_after(buf_bytes(output), channel->output_sent));
    if (channel->output_sent >= output->size / 2) {
        buf_consume(output, channel->output_sent);
        channel->output_sent = 0;
    }
}

static void watch_backlog(struct channel *channel) {
    if (channel->waiting_to_write != (channel_backlog(channel) > 0)) {
        channel->waiting_to_write = !channel->waiting_to_write;
        watch(channel, &channel->writable, channel->waiting_to_write);
    }
}

// Follows an append to `output`. `may_write` is false if the socket was just found full.
static void output_grew(struct channel *channel, bool may_write) {
    channel->peak_bytes = MAX_OF(channel->peak_bytes, channel->output.size);
    if (channel->output.failed) {
        channel_fail(channel, ENOMEM);
    } else if (may_write && !channel->waiting_to_write && channel_backlog(channel)) {
        write_backlog(channel);
    }
    watch_backlog(channel);
}

void channel_send(struct channel *channel, struct bytes bytes) {
    if (channel->error || !bytes.size) {
        return;
    }
    if (!channel->tls) {
        size_t written = channel_backlog(channel) ? 0 : write_some(channel, bytes);
        if (written < bytes.size) {
            buf_append_bytes(&channel->output, bytes_after(bytes, written));
            output_grew(channel, false);
        }
    } else if (peer_tls_key_retired(channel->tls)) {
        channel_fail(channel, CHANNEL_KEY_RETIRED);
    } else if (peer_tls_send(channel->tls, bytes)) {
        output_grew(channel, true);
    } else {
        channel_fail(channel, ENOMEM);
    }
}

void channel_send_buf(struct channel *channel, struct buf *buf) {
    if (buf->failed) {
        channel_fail(channel, ENOMEM);
    }
    channel_send(channel, buf_bytes(buf));
    buf_free(buf);
}

void channel_send_answer(struct channel *channel, Ringcache__Opening__Verdict verdict) {
    struct buf frame = {0};
    opening_append_answer(&frame, channel->transport, verdict);
    channel_send_buf(channel, &frame);
}

// Returns how much arrived.
static size_t read_some(struct channel *channel, uint8_t *into, size_t room) {
    ssize_t size = recv(channel->socket, into, room, 0);
    if (size == 0 || (size < 0 && !would_block())) {
        channel_fail(channel, size ? errno : CHANNEL_CLOSED);
    }
    return size < 0 ? 0 : (size_t)size;
}

static void read_plain(struct channel *channel) {
    uint8_t *end = buf_reserve(&channel->input, channel->read_bytes);
    if (!end) {
        channel_fail(channel, ENOMEM);
        return;
    }
    size_t size = read_some(channel, end, channel->read_bytes);
    channel->input.size += size;
    if (size == channel->read_bytes) {
        channel->read_bytes = MIN_OF(size * 4, TURN_READ_BYTES);
    }
}

static void read_encrypted(struct channel *channel) {
    if (peer_tls_key_retired(channel->tls)) {
        channel_fail(channel, CHANNEL_KEY_RETIRED);
        return;
    }
    uint8_t records[TLS_READ_BYTES];
    size_t size = sizeof records;
    for (size_t total = 0; size == sizeof records && total < TURN_READ_BYTES; total += size) {
        size = read_some(channel, records, sizeof records);
        bool good = peer_tls_receive(channel->tls, bytes_of(records, size), &channel->input);
        output_grew(channel, true); // the handshake's next message, or an alert
        if (!good) {
            channel_fail(channel, peer_tls_established(channel->tls) ? EBADMSG : CHANNEL_BAD_KEY);
            return;
        }
    }
}

static void on_readable(evutil_socket_t socket, short what, void *argument) {
    (void)socket, (void)what;
    struct channel *channel = argument;
    if (!channel->error) {
        (channel->tls ? read_encrypted : read_plain)(channel);
        channel->peak_bytes = MAX_OF(channel->peak_bytes, channel->input.size);
    }
    if (channel->error) {
        event_del(&channel->readable); // this call is the notice that channel_fail arranged
    }
    channel->changed(channel->owner);
}

static void on_writable(evutil_socket_t socket, short what, void *argument) {
    (void)socket, (void)what;
    struct channel *channel = argument;
    write_backlog(channel);
    watch_backlog(channel);
    if (!channel->waiting_to_write) {
        channel->changed(channel->owner);
    }
}

void channel_attach(struct channel *channel, struct event_base *base, void (*changed)(void *owner),
                    void *owner) {
    bool attached = channel->changed != NULL;
    channel->changed = changed;
    channel->owner = owner;
    if (!attached) {
        int socket = channel->socket;
        event_assign(&channel->readable, base, socket, EV_READ | EV_PERSIST, on_readable, channel);
        event_assign(&channel->writable, base, socket, EV_WRITE | EV_PERSIST, on_writable, channel);
        watch(channel, &channel->readable, !channel->paused);
        watch(channel, &channel->writable, channel->waiting_to_write);
    }
    if (channel->error) {
        channel_fail(channel, channel->error);
    }
}

void channel_detach(struct channel *channel) {
    if (channel->changed) {
        event_del(&channel->writable);
        event_del(&channel->readable);
        channel->changed = NULL;
    }
}

void channel_start_tls(struct channel *channel, bool dialling) {
    // Bytes that came in the clear must not pass for authenticated ones.
    if (channel->input.size) {
        channel->input.size = 0;
        channel_fail(channel, EBADMSG);
        return;
    }
    channel->tls = peer_tls_new(channel->transport, dialling, &channel->output);
    if (channel->tls) {
        output_grew(channel, true);
    } else {
        channel_fail(channel, ENOMEM);
    }
}

bool channel_ready(const struct channel *channel) {
    return !channel->transport->tls || (channel->tls && peer_tls_established(channel->tls));
}

void channel_pause(struct channel *channel, bool paused) {
    if (channel->paused != paused) {
        channel->paused = paused;
        watch(channel, &channel->readable, !paused);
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

void channel_trim(struct channel *channel) {
    if (channel->peak_bytes < channel->read_bytes / 4) {
        channel->read_bytes = MAX_OF(channel->peak_bytes * 2, FIRST_READ_BYTES);
    }
    shrink(&channel->input, MAX_OF(channel->peak_bytes, channel->read_bytes));
    shrink(&channel->output, channel->peak_bytes);
    channel->peak_bytes = 0;
}
