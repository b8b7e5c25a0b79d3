// A TCP connection to a peer, with its buffers and, under a cluster key, its TLS.
// It belongs to the thread of the event base that it is attached to, and may move when detached.
#pragma once

#include "server/net/peer/opening.h"

#include <errno.h>
#include <event2/event_struct.h>

// Why a socket ended, besides the system's own errors.
enum {
    PEER_SOCKET_CLOSED = EPIPE,
    PEER_SOCKET_BAD_KEY = EKEYREJECTED,
    PEER_SOCKET_KEY_RETIRED = EKEYREVOKED,
};

struct peer_socket {
    // For the owner.
    struct buf input; // what has arrived, decrypted. The owner removes what it has used
    int error;        // an errno value once the socket has ended. `input` is still good
    struct address remote;

    struct peer_transport *transport;
    int fd;
    struct peer_tls *tls;
    struct buf output; // as it goes on the wire
    size_t output_sent;
    size_t read_bytes; // how much the next read asks for
    size_t peak_bytes; // the most in either buffer since the last trim
    bool paused, waiting_to_write;
    struct event readable, writable;
    void (*changed)(void *owner); // NULL while detached
    void *owner;
};

// These never return NULL: a failure is in `error`. The second takes over the socket.
struct peer_socket *peer_socket_connect(struct peer_transport *transport, const struct address *to);
struct peer_socket *peer_socket_adopt(struct peer_transport *transport, int fd,
                                      const struct address *from);
void peer_socket_free(struct peer_socket *sock); // accepts NULL; drops what is unsent

// `changed` is called from the event loop after a read, when the backlog has gone, and when the
// socket has ended. It may free the socket. It is not called for input that is already there.
// Attaching again changes the owner.
void peer_socket_attach(struct peer_socket *sock, struct event_base *base,
                        void (*changed)(void *owner), void *owner);
void peer_socket_detach(struct peer_socket *sock);

// Puts all that follows under TLS. Nothing may be sent until peer_socket_ready.
void peer_socket_start_tls(struct peer_socket *sock, bool dialling);
bool peer_socket_ready(const struct peer_socket *sock);

// Writes what the socket takes, and keeps the rest. Never calls `changed` at once.
void peer_socket_send(struct peer_socket *sock, struct bytes bytes);

// Sends a buffer and frees it. A buffer that has failed ends the socket.
void peer_socket_send_buf(struct peer_socket *sock, struct buf *buf);

// Answers the peer's opening.
void peer_socket_send_answer(struct peer_socket *sock, Ringcache__Opening__Verdict verdict);

static inline size_t peer_socket_backlog(const struct peer_socket *sock) {
    return sock->output.size - sock->output_sent;
}

// Stops or resumes reading.
void peer_socket_pause(struct peer_socket *sock, bool paused);

// Gives back buffer space that has not been needed since the last call.
void peer_socket_trim(struct peer_socket *sock);
