// Accepts connections on the peer port.
#include "server/net/peer/listener.h"

#include "common/util.h"
#include "server/net/peer/handshake.h"
#include "server/net/peer/timer.h"
#include "server/net/socket.h"

#include <stdlib.h>
#include <unistd.h>

enum {
    ACCEPTS_PER_TURN = 16, // so that a flood cannot hold up probes
    REST_MS = 100,
};

struct peer_listener {
    int fd;
    struct event readable;
    struct peer_timer rest;
    struct handshakes handshakes;
    struct peer_links *workers[];
};

static void resume(void *owner) {
    struct peer_listener *listener = owner;
    event_add(&listener->readable, NULL);
}

static void on_readable(evutil_socket_t fd, short what, void *argument) {
    (void)what;
    struct peer_listener *listener = argument;
    struct peer_transport *transport = listener->handshakes.transport;
    for (unsigned i = 0; i < ACCEPTS_PER_TURN; i++) {
        struct address from = {0};
        socklen_t size = sizeof from;
        int accepted = accept4(fd, &from.any, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (accepted >= 0) {
            handshake_start(&listener->handshakes, peer_socket_adopt(transport, accepted, &from));
            continue;
        }
        if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM) {
            // The connection waits in the kernel's queue, and would wake the loop without end.
            peer_complain(transport, COMPLAINT_LIMIT, "", "cannot accept peers for now: %s",
                          strerror(errno));
            event_del(&listener->readable);
            peer_timer_start(&listener->rest, REST_MS);
        }
        return;
    }
}

struct peer_listener *peer_listener_new(struct peer_transport *transport, struct event_base *base,
                                        const struct peer_listener_config *config,
                                        struct buf *error) {
    struct address address = address_with_port(&transport->source, config->port);
    int fd = socket_listen(&address, SOCK_STREAM, "--peer-port", error);
    if (fd < 0) {
        return NULL;
    }
    struct peer_listener *listener =
        must_calloc(1, sizeof *listener + config->worker_count * sizeof(struct peer_links *));
    for (unsigned i = 0; i < config->worker_count; i++) {
        listener->workers[i] = config->workers[i];
    }
    listener->fd = fd;
    listener->handshakes =
        (struct handshakes){.transport = transport, .base = base, .config = *config};
    listener->handshakes.config.workers = listener->workers;
    TAILQ_INIT(&listener->handshakes.list);
    peer_timer_init(&listener->rest, base, resume, listener);
    event_assign(&listener->readable, base, fd, EV_READ | EV_PERSIST, on_readable, listener);
    resume(listener);
    return listener;
}

void peer_listener_free(struct peer_listener *listener) {
    if (!listener) {
        return;
    }
    peer_timer_stop(&listener->rest);
    event_del(&listener->readable);
    close(listener->fd);
    handshake_end_all(&listener->handshakes);
    free(listener);
}
