// One connection to a node: it tries the host's addresses in turn, checks the certificate, greets
// the node, and then carries frames. Nothing here blocks, except for DNS in node_connection_open.
#pragma once

#include "common/client/codec.h"
#include "common/client/node_socket.h"

enum {
    ENDPOINT_HOST_BYTES = 256,
    CONNECTION_MAX_ADDRESSES = 16,
    CONNECTION_ERROR_BYTES = 512,
    CONNECTION_GREETING_ID = 1,
};

struct endpoint {
    char host[ENDPOINT_HOST_BYTES]; // a name, or numeric with no brackets
    uint16_t port;
    // Who must answer, or 0 for anyone. An address from the ring may lead to another cluster: from
    // outside a tunnel, or once it has been given to another machine.
    uint64_t member_id;
    bool seed; // the application named it, and not the ring
};

// What all of a client's connections share. It outlives them.
struct dial_settings {
    struct tls_dialer *tls; // NULL for plain TCP
    char *password, *server_name;
    struct endpoint *seeds;
    size_t seed_count;
    int64_t connect_timeout_ms;
};

enum node_connection_state {
    CONNECTION_CLOSED,
    CONNECTION_CONNECTING,
    CONNECTION_GREETING,
    CONNECTION_READY, // the node has answered, so it was running a moment ago
};

// Start from zeros, and set the first two fields. An open connection must not move.
// After any call it may be closed, and then `status` and `error` say why.
struct node_connection {
    const struct dial_settings *settings;
    const struct endpoint *endpoint;
    enum node_connection_state state;
    struct node_socket sock; // requests go into `sock.out` once the connection is ready
    int64_t active_ms;       // when bytes last moved

    enum ringcache_status status;
    char error[CONNECTION_ERROR_BYTES];
    bool unanswered; // it closed with no sign of life from the host

    struct address addresses[CONNECTION_MAX_ADDRESSES];
    unsigned address_count, address_index;
    bool preface_read;
    size_t used_bytes; // of `sock.in`
};

void node_connection_open(struct node_connection *connection, int64_t now_ms);

// Opens a second connection to the very address that `model` has reached.
void node_connection_open_beside(struct node_connection *connection,
                                 const struct node_connection *model, int64_t now_ms);

// Acts on what poll reported for `sock.fd`.
void node_connection_handle(struct node_connection *connection, short events, int64_t now_ms);

// Sends what it can of a ready connection's requests.
void node_connection_send(struct node_connection *connection, int64_t now_ms);

// Takes the next reply, if it has all arrived. It lasts until the next call on the connection.
bool node_connection_next(struct node_connection *connection, struct reply *reply);

// Gives up on an address that is slow to greet. Returns when to call again.
int64_t node_connection_check_time(struct node_connection *connection, int64_t now_ms);

// Closes the connection, and records why, after the node's address.
void node_connection_fail(struct node_connection *connection, enum ringcache_status status,
                          const char *format, ...) __attribute__((format(printf, 3, 4)));

void node_connection_close(struct node_connection *connection);
