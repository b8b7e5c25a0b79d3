// One connection to a node: it tries the host's addresses in turn, checks the certificate, greets
// the node, and then carries frames. Nothing here blocks, except for DNS in channel_open.
#pragma once

#include "common/client/codec.h"
#include "common/client/stream.h"

enum {
    ENDPOINT_HOST_BYTES = 256,
    CHANNEL_MAX_ADDRESSES = 16,
    CHANNEL_ERROR_BYTES = 512,
    CHANNEL_GREETING_ID = 1,
};

struct endpoint {
    char host[ENDPOINT_HOST_BYTES]; // a name, or numeric with no brackets
    uint16_t port;
    // Who must answer, or 0 for anyone. An address from the ring may lead to another cluster: from
    // outside a tunnel, or once it has been given to another machine.
    uint64_t member_id;
    bool seed; // the application named it, and not the ring
};

// What all of a client's channels share. It outlives them.
struct dial_settings {
    struct tls_dialer *tls; // NULL for plain TCP
    char *password, *server_name;
    struct endpoint *seeds;
    size_t seed_count;
    int64_t connect_timeout_ms;
};

enum channel_state {
    CHANNEL_CLOSED,
    CHANNEL_CONNECTING,
    CHANNEL_GREETING,
    CHANNEL_READY, // the node has answered, so it was running a moment ago
};

// Start from zeros, and set the first two fields. An open channel must not move.
// After any call it may be closed, and then `status` and `error` say why.
struct channel {
    const struct dial_settings *settings;
    const struct endpoint *endpoint;
    enum channel_state state;
    struct stream stream; // requests go into `stream.out` once the channel is ready
    int64_t active_ms;    // when bytes last moved

    enum ringcache_status status;
    char error[CHANNEL_ERROR_BYTES];
    bool unanswered; // it closed with no sign of life from the host

    union stream_address addresses[CHANNEL_MAX_ADDRESSES];
    unsigned address_count, address_index;
    bool preface_read;
    size_t used_bytes; // of `stream.in`
};

void channel_open(struct channel *channel, int64_t now_ms);

// Opens a second channel to the very address that `model` has reached.
void channel_open_beside(struct channel *channel, const struct channel *model, int64_t now_ms);

// Acts on what poll reported for `stream.fd`.
void channel_handle(struct channel *channel, short events, int64_t now_ms);

// Sends what it can of a ready channel's requests.
void channel_send(struct channel *channel, int64_t now_ms);

// Takes the next reply, if it has all arrived. It lasts until the next call on the channel.
bool channel_next(struct channel *channel, struct reply *reply);

// Gives up on an address that is slow to greet. Returns when to call again.
int64_t channel_check_time(struct channel *channel, int64_t now_ms);

// Closes the channel, and records why, after the node's address.
void channel_fail(struct channel *channel, enum ringcache_status status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

void channel_close(struct channel *channel);
