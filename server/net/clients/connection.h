// One worker's client connections: each joins a socket to a pipeline. The event loop's callbacks
// only read; the worker's turn does the rest. Only that worker's thread may call.
#pragma once

#include "common/address.h"
#include "server/net/clients/client_socket.h"
#include "server/protocol/pipeline.h"
#include "server/protocol/roster.h"

struct event;
struct event_base;

// A socket that the listener has accepted.
struct arrival {
    int fd;
    uint64_t id;
    struct address from;
    const struct port_protocols *port;
    bool on_cluster_port;
    bool is_trusted;         // it needs no password
    const char *refusal;     // a constant, if it is only to be told why it cannot stay
    atomic_uint *open_count; // lowered when it has closed
};

struct connections {
    struct event_base *base;
    struct dispatch *dispatch;
    struct tls *tls;     // or NULL
    struct uring *uring; // or NULL
    struct list all;
    // Those found readable in this pass of the loop, and where each is to be read to.
    struct connection *ready[URING_BATCH];
    struct transfer reads[URING_BATCH];
    size_t ready_count;
    size_t written_bytes; // by this connections_write
    int64_t now_ms;       // of the latest turn
    bool closing;         // the node is about to exit
};

// The fields are for connection.c, timeouts.c and roster_host.c.
struct connection {
    struct pipeline pipeline;
    struct client_socket sock;
    struct connections *owner;
    struct event *readable, *writable;
    bool reading, writing; // whether those are added
    bool blocked;          // the last write left something unsent
    bool read_queued;      // it is in `ready`
    bool read_ended;
    bool refused;
    int64_t active_ms;  // when a byte last moved
    int64_t blocked_ms; // since when replies have waited for the client, or 0
    int64_t ended_ms;   // when all was written and the client was told so, or 0
    int64_t opened_ms;
    atomic_uint *open_count;
    struct list link;
    char address[ADDRESS_TEXT_BYTES];
    char local_address[ADDRESS_TEXT_BYTES]; // empty until someone asks
};

// Takes over the socket.
void connection_open(struct connections *connections, const struct arrival *arrival);

// Finishes the reading that the callbacks began. Call it after each pass of the loop.
void connections_read(struct connections *connections);

// Writes to the connections that the turn changed, and frees those that are finished. It may leave
// some for the next turn.
void connections_write(struct connections *connections);

// Closes the socket now. The connection is freed in a later connections_write.
void connection_close(struct connection *connection);

// Reads no more from any client, so that each is closed once it has its replies.
void connections_wind_down(struct connections *connections);

// After that: whether all are closed, but for those that wait for the node to stop.
bool connections_have_wound_down(const struct connections *connections);

// Answers those, once server_api has the farewell.
void connections_say_farewell(struct connections *connections);

// Call after node_free.
void connections_free(struct connections *connections);

// timeouts.c: closes the connections that are too slow, idle or long in closing. Call it a few
// times a second.
void connections_check_timeouts(struct connections *connections);

// roster_host.c
struct roster_host connections_roster_host(struct connections *connections);
