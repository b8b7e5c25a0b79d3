// A buffered connection, plain or with TLS, whose calls block for no longer than a timeout.
#pragma once

#include "common/client/tls.h"
#include "deploy/ringctl/command.h"
#include "deploy/ringctl/import/url.h"

enum {
    STREAM_ERROR_BYTES = 256
};

// How to reach the servers of one cluster.
struct dialer {
    int64_t timeout_ms;     // how long a server may stay silent
    struct tls_dialer *tls; // owned; NULL for plain TCP
    // The name on every certificate. If NULL, a server's own host will do, or a seed's.
    const char *server_name;
    const struct host_port *seeds; // borrowed: the servers that the user named
    size_t seed_count;
};

// Sets up TLS if `wanted`, or if any of the flags PREFIX, PREFIX-ca, -cert, -key and -server-name
// was given. For a file that cannot be used it prints why, and returns false.
bool dialer_set_tls(struct dialer *dialer, const struct invocation *call, const char *prefix,
                    bool wanted);

// All zeros is a closed one. It must not move while it is open.
struct stream {
    bool open;
    int fd;
    SSL *ssl;
    int64_t timeout_ms;
    struct buf out; // append requests here: they are sent while replies are awaited
    struct buf in;
    size_t sent, taken; // of `out` and of `in`
    char address[HOST_PORT_BYTES];
    char error[STREAM_ERROR_BYTES]; // why it closed
};

// A call that fails closes the stream. The bytes that a call gives last until the next one.
bool stream_open(struct stream *stream, const struct dialer *dialer,
                 const struct host_port *server);
bool stream_take_any(struct stream *stream, struct bytes *bytes); // at least one byte
bool stream_take(struct stream *stream, size_t size, struct bytes *bytes);
bool stream_take_line(struct stream *stream, char **line); // without its LF or CRLF

// Whether the server closed it, which is all that a TLS port does about plain text.
bool stream_hung_up(const struct stream *stream);

// Closes the stream with this cause, unless it is closed already. Returns false.
bool stream_fail(struct stream *stream, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void stream_close(struct stream *stream);
