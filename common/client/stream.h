// Bytes to and from one address, over TCP or TLS. Nothing here blocks.
#pragma once

#include "common/client/tls.h"

#include <netinet/in.h>

union stream_address {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
};

enum stream_result {
    STREAM_DONE,
    STREAM_AGAIN,  // poll for stream_events, and call again
    STREAM_FAILED, // see `failure`
};

// All zeros is a closed stream. An open one must not move.
struct stream {
    bool open, connected;
    bool wants_write; // connecting or TLS does, whatever `out` holds
    int fd;
    SSL *ssl;
    struct buf in, out; // the user takes from the first, and appends to the second
    size_t sent_bytes;  // of `out`
    uint64_t moved_bytes;
    int failure_errno; // 0 if the failure has none
    const char *failure;
    bool failed_in_tls;
};

// Starts connecting. `tls` is NULL for plain TCP.
enum stream_result stream_open(struct stream *stream, const union stream_address *address,
                               struct tls_dialer *tls, const char *server_name);

// Goes on connecting, and then with the TLS handshake. Call it when poll reports an event.
enum stream_result stream_establish(struct stream *stream);

// Sends what it can of `out`, and is done when that is empty.
enum stream_result stream_send(struct stream *stream);

// Appends to `in` some of what has arrived. Never gives STREAM_AGAIN.
enum stream_result stream_receive(struct stream *stream);

short stream_events(const struct stream *stream);

void stream_close(struct stream *stream);
