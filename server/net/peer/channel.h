// A TCP connection to a peer, with its buffers and, under a cluster key, its TLS.
// It belongs to the thread of the event base that it is attached to, and may move when detached.
#pragma once

#include "server/net/peer/opening.h"

#include <errno.h>
#include <event2/event_struct.h>

// Why a channel ended, besides the errors of its socket.
enum {
    CHANNEL_CLOSED = EPIPE,
    CHANNEL_BAD_KEY = EKEYREJECTED,
    CHANNEL_KEY_RETIRED = EKEYREVOKED,
};

struct channel {
    // For the owner.
    struct buf input; // what has arrived, decrypted. The owner removes what it has used
    int error;        // an errno value once the channel has ended. `input` is still good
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
struct channel *channel_connect(struct peer_transport *transport, const struct address *to);
struct channel *channel_adopt(struct peer_transport *transport, int socket,
                              const struct address *from);
void channel_free(struct channel *channel); // accepts NULL; drops what is unsent

// `changed` is called from the event loop after a read, when the backlog has gone, and when the
// channel has ended. It may free the channel. It is not called for input that is already there.
// Attaching again changes the owner.
void channel_attach(struct channel *channel, struct event_base *base, void (*changed)(void *owner),
                    void *owner);
void channel_detach(struct channel *channel);

// Puts all that follows under TLS. Nothing may be sent until channel_ready.
void channel_start_tls(struct channel *channel, bool dialling);
bool channel_ready(const struct channel *channel);

// Writes what the socket takes, and keeps the rest. Never calls `changed` at once.
void channel_send(struct channel *channel, struct bytes bytes);

// Sends a buffer and frees it. A buffer that has failed ends the channel.
void channel_send_buf(struct channel *channel, struct buf *buf);

// Answers the peer's opening.
void channel_send_answer(struct channel *channel, Ringcache__Opening__Verdict verdict);

static inline size_t channel_backlog(const struct channel *channel) {
    return channel->output.size - channel->output_sent;
}

// Stops or resumes reading.
void channel_pause(struct channel *channel, bool paused);

// Ends the channel. `changed` follows.
void channel_fail(struct channel *channel, int error);

// Gives back buffer space that has not been needed since the last call.
void channel_trim(struct channel *channel);
