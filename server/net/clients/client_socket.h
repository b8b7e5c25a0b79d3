// A client's socket, with or without TLS.
// One thread at a time. It must not move once it has been read.
#pragma once

#include "server/net/clients/tls.h"
#include "server/net/clients/uring.h"
#include "server/net/key_update.h"
#include "server/protocol/output.h"

struct client_socket {
    int fd;          // non-blocking; -1 once closed
    struct tls *tls; // if TLS is expected, until the first byte has come
    SSL *ssl;
    struct key_update key_update;
    bool established;      // the handshake is over. OpenSSL takes each key update for another
    bool buffered;         // TLS has read more than was taken, so the socket may not become ready
    bool read_needs_write; // the handshake waits for room to send
    const char *failure;   // why TLS failed, or NULL
};

enum socket_status {
    SOCKET_OK,      // a read may have brought nothing
    SOCKET_BLOCKED, // a write left something unsent
    SOCKET_ENDED,   // nothing more can be read, or written
    SOCKET_NOT_TLS, // TLS is expected and the client does not speak it; it goes on without
};

// Each sets *size to the bytes that it moved, whatever the status.
enum socket_status client_socket_read(struct client_socket *sock, uint8_t *room, size_t capacity,
                                      size_t *size);
enum socket_status client_socket_write(struct client_socket *sock, const struct output *output,
                                       size_t *size);

// Without TLS, a read or a write may instead be one of a batch of transfers.
static inline bool client_socket_is_plain(const struct client_socket *sock) {
    return !sock->tls && !sock->ssl;
}

// What client_socket_read or client_socket_write would have given for a transfer that is done.
enum socket_status client_socket_was_read(const struct transfer *transfer, size_t *size);
enum socket_status client_socket_was_written(const struct transfer *transfer, size_t *size);

// Throws away some of what has arrived. No client_socket_read may follow.
enum socket_status client_socket_discard(struct client_socket *sock);

bool client_socket_is_handshaking(const struct client_socket *sock);

// Tells the client that nothing more will be written.
void client_socket_end_output(struct client_socket *sock);

// With `reset`, the kernel drops what it has not yet sent. Accepts a closed socket.
void client_socket_close(struct client_socket *sock, bool reset);
