// Bytes to and from one address, over TCP or TLS. Nothing here blocks.
#pragma once

#include "common/address.h"
#include "common/client/tls.h"

enum socket_result {
    SOCKET_DONE,
    SOCKET_AGAIN,  // poll for node_socket_events, and call again
    SOCKET_FAILED, // see `failure`
};

// All zeros is a closed socket. An open one must not move.
struct node_socket {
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
enum socket_result node_socket_open(struct node_socket *sock, const struct address *address,
                                    struct tls_dialer *tls, const char *server_name);

// Goes on connecting, and then with the TLS handshake. Call it when poll reports an event.
enum socket_result node_socket_establish(struct node_socket *sock);

// Sends what it can of `out`, and is done when that is empty.
enum socket_result node_socket_send(struct node_socket *sock);

// Appends to `in` some of what has arrived. Never gives SOCKET_AGAIN.
enum socket_result node_socket_receive(struct node_socket *sock);

short node_socket_events(const struct node_socket *sock);

void node_socket_close(struct node_socket *sock);
