// A TCP connection to a peer, with its buffers and, under a cluster key, its TLS.
// It belongs to the thread of the event base that it is attached to, and may move when detached.
#pragma once

#include "server/net/peer/opening.h"

#include <errno.h>
#include <event2/event_struct.h>

// Why a conduit ended, besides the errors of its socket.
enum {
    CONDUIT_CLOSED = EPIPE,
    CONDUIT_BAD_KEY = EKEYREJECTED,
    CONDUIT_KEY_RETIRED = EKEYREVOKED,
};

struct conduit {
    // For the owner.
    struct buf input; // what has arrived, decrypted. The owner removes what it has used
    int error;        // an errno value once the conduit has ended. `input` is still good
    struct address remote;

    struct peer_transport *transport;
    int socket;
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
struct conduit *conduit_connect(struct peer_transport *transport, const struct address *to);
struct conduit *conduit_adopt(struct peer_transport *transport, int socket,
                              const struct address *from);
void conduit_free(struct conduit *conduit); // accepts NULL; drops what is unsent

// `changed` is called from the event loop after a read, when the backlog has gone, and when the
// conduit has ended. It may free the conduit. It is not called for input that is already there.
// Attaching again changes the owner.
void conduit_attach(struct conduit *conduit, struct event_base *base, void (*changed)(void *owner),
                    void *owner);
void conduit_detach(struct conduit *conduit);

// Puts all that follows under TLS. Nothing may be sent until conduit_ready.
void conduit_start_tls(struct conduit *conduit, bool dialling);
bool conduit_ready(const struct conduit *conduit);

// Writes what the socket takes, and keeps the rest. Never calls `changed` at once.
void conduit_send(struct conduit *conduit, struct bytes bytes);

// Sends a buffer and frees it. A buffer that has failed ends the conduit.
void conduit_send_buf(struct conduit *conduit, struct buf *buf);

// Answers the peer's opening.
void conduit_send_answer(struct conduit *conduit, Ringcache__Opening__Verdict verdict);

static inline size_t conduit_backlog(const struct conduit *conduit) {
    return conduit->output.size - conduit->output_sent;
}

// Stops or resumes reading.
void conduit_pause(struct conduit *conduit, bool paused);

// Gives back buffer space that has not been needed since the last call.
void conduit_trim(struct conduit *conduit);
