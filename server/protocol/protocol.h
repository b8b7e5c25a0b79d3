// What a client protocol is: a parser from bytes to requests, and a writer from results to bytes.
// Protocols know nothing of sockets, the store or routing. All of this runs on one worker's thread.
#pragma once

#include "common/buf.h"
#include "server/command/op_table.h"
#include "server/protocol/server_api.h"

struct client_facts;
struct session;

// One command of a client. Its reply is written once its operations are done and every earlier
// request has been answered.
struct request {
    struct op *ops;
    size_t op_count;
    // A barrier's operations start once all earlier requests are answered, and nothing after it is
    // parsed until it is answered itself.
    bool barrier;
    bool close_after;   // close the connection after the reply
    uint16_t stats_row; // unless 0, its answer counts as a call in that row of the command_stats

    // The protocol's own, zero at first.
    int command;
    struct bytes source; // may point into the input
    uint64_t words[3];
    struct buf text; // freed with the request
};

// Bytes on their way to a client. Protocols append to `buf`, and use output_value for results.
// All zeros is an empty one. `buf` may start with bytes of earlier replies.
struct output {
    struct buf buf;
    bool is_flat; // every value is copied to `buf`

    // Private to output.c.
    struct buf splices; // the large values, each with its place in `buf`
    size_t sent_bytes, sent_splices;
    size_t spliced_bytes; // not yet sent
    size_t longest_bytes; // that `buf` has been
};

// Appends a value. A large one is not copied if it has a `holder`: the output takes a reference.
void output_blob(struct output *output, struct bytes value, struct blob *holder);

static inline void output_value(struct output *output, const struct op *op) {
    output_blob(output, op->result.value, op->result.holder);
}

enum parse_status {
    PARSE_OK,   // used at least one byte, and made any number of requests
    PARSE_MORE, // used nothing; the same bytes come again with more after them
    PARSE_STOP, // parse no more: close once the requests so far are answered
};

enum reply_status {
    REPLY_DONE,
    REPLY_AGAIN, // a barrier has new operations from request_renew; call again when they are done
    REPLY_LATER, // a barrier with no operations wrote nothing; call again, at least on session_wake
};

struct protocol {
    const char *name;
    size_t state_bytes; // the size of session.state, which starts as zeros
    uint8_t
        error_mark; // unless 0, a reply that starts with it counts as failed in the command_stats
    // Parses one command from the start of `input`, and sets *used. The bytes used stay valid until
    // the requests made from them are answered. It bounds what it will wait for.
    enum parse_status (*parse)(struct session *session, struct bytes input, size_t *used);
    enum reply_status (*reply)(struct session *session, struct request *request,
                               struct output *output);
    // Writes an error that belongs to no request, before the server closes the connection.
    void (*refuse)(struct session *session, const char *reason, struct output *output);
    // Fills in the facts that only the protocol knows. May be NULL.
    void (*describe)(const struct session *session, struct client_facts *facts);
    // Called a few times a second. May be NULL.
    void (*tick)(struct session *session);
    // No more will be sent to the client, though its socket may stay open a while. May be NULL.
    void (*finish)(struct session *session);
    // Frees what `state` points to. May be NULL.
    void (*close)(struct session *session);
};

// What tells the native protocol from RESP on --port, and binary from text on --memcached-port.
enum {
    PROTOCOL_NATIVE_FIRST_BYTE = 0xc7,
    PROTOCOL_MEMCACHED_BINARY_FIRST_BYTE = 0x80,
};

// A client connection, as a protocol sees it.
struct session {
    const struct server_api *server;
    void *state;
    uint64_t id;
    const char *address;  // the client's, as host:port
    int64_t now_ms;       // the node's clock in this turn; expiry times are on it
    int64_t unix_skew_ms; // Unix time minus the node's clock: 0 unless the system's time was set
    bool authenticated;   // true from the start if the client needs no password
    bool is_subscribed;   // kept up by the protocol: it waits for messages, so it is never idle
    bool awaits_farewell; // kept up by the protocol: it is answered once the node has stopped
    bool on_cluster_port; // it came to --redis-cluster-port
    size_t held_bytes;    // kept up by the protocol: what `state` holds, such as a queued MULTI
    // With PARSE_MORE, `parse` may set this to the size below which the input cannot be complete,
    // and is then spared the calls in between. It is 0 before each call.
    size_t wanted_bytes;
    const char *last_command; // a constant, kept up by the protocol; NULL if there is none
};

// Queues a request with `op_count` zeroed operations, which start after `parse` returns. The
// session owns it. Returns NULL when memory has run out, and the connection is then closed.
struct request *request_new(struct session *session, size_t op_count);

// Replaces a barrier's operations with `op_count` zeroed ones. Fails as request_new does.
bool request_renew(struct session *session, struct request *request, size_t op_count);

// Has a request that gave REPLY_LATER answered.
void session_wake(struct session *session);

// While answering `request`, counts a command within it, such as one of a transaction. That has its
// own row, and its reply starts at `start` in the output's buffer.
void request_count_part(struct session *session, const struct request *request, unsigned stats_row,
                        size_t start);
