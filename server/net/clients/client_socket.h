// A client's socket, with or without TLS.
// One thread at a time.
#pragma once

#include "server/net/clients/tls.h"
#include "server/net/clients/uring.h"
#include "server/protocol/output.h"

struct socket_stream {
    int fd;          // non-blocking; -1 once closed
    struct tls *tls; // if TLS is expected, until the first byte has come
    SSL *ssl;
    bool buffered;         // TLS has read more than was taken, so the socket may not become ready
    bool read_needs_write; // the handshake waits for room to send
    const char *failure;   // why TLS failed, or NULL
};

enum stream_status {
    STREAM_OK,      // a read may have brought nothing
    STREAM_BLOCKED, // a write left something unsent
    STREAM_ENDED,   // nothing more can be read, or written
    STREAM_NOT_TLS, // TLS is expected and the client does not speak it; it goes on without
};

// Each sets *size to the bytes that it moved, whatever the status.
enum stream_status stream_read(struct socket_stream *stream, uint8_t *room, size_t capacity,
                               size_t *size);
enum stream_status stream_write(struct socket_stream *stream, const struct output *output,
                                size_t *size);

// Without TLS, a read or a write may instead be one of a batch of transfers.
static inline bool stream_is_plain(const struct socket_stream *stream) {
    return !stream->tls && !stream->ssl;
}

// What stream_read or stream_write would have given for a transfer that is done.
enum stream_status stream_was_read(const struct transfer *transfer, size_t *size);
enum stream_status stream_was_written(const struct transfer *transfer, size_t *size);

// Throws away some of what has arrived. No stream_read may follow.
enum stream_status stream_discard(struct socket_stream *stream);

bool stream_is_handshaking(const struct socket_stream *stream);

// Tells the client that nothing more will be written.
void stream_end_output(struct socket_stream *stream);

// With `reset`, the kernel drops what it has not yet sent. Accepts a closed stream.
void stream_close(struct socket_stream *stream, bool reset);
