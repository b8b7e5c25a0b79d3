// What can be said of a client connection in any protocol, and filters that choose by it.
#pragma once

#include "common/address.h"

struct session;

// It points into the connection, so it lasts only until that thread does anything else.
// What does not apply to a protocol stays zero.
struct client_facts {
    // From the session.
    uint64_t id;
    const char *address;
    const char *protocol;     // NULL before the first byte
    const char *last_command; // NULL before the first, or after an unknown one
    bool is_closing;          // it takes no more requests

    // From the socket's owner.
    int fd;
    char local_address[ADDRESS_TEXT_BYTES];
    int64_t age_ms, idle_ms;
    bool awaits_read, awaits_write;
    size_t input_bytes, input_free_bytes; // received and not yet parsed; the room behind that
    size_t request_bytes;                 // held by requests that are not yet answered
    size_t output_bytes;                  // not yet sent
    size_t output_held_bytes, total_bytes;

    // From protocol.describe.
    unsigned db, resp_version;
    const char *name, *library, *library_version; // each may be NULL
    bool in_transaction;
    size_t queued_commands, queued_bytes;
    size_t channels, patterns, shard_channels; // subscribed to
    bool is_tracking;
    uint64_t redirect_id; // of the client that gets its invalidations, or 0
};

enum client_type {
    CLIENT_ANY,
    CLIENT_NORMAL,
    CLIENT_SUBSCRIBER,
    CLIENT_REPLICATION, // no connection is: peers have a port of their own
};

struct address_filter {
    bool is_set;
    size_t size;
    char text[ADDRESS_TEXT_BYTES];
};

// A connection must pass every part that is set. All zeros passes every one.
struct client_filter {
    uint64_t *ids; // in order; owned
    size_t id_count;
    struct address_filter address, local_address;
    enum client_type type;
    int64_t least_age_s;
    bool skips_asker;
};

// Fills in what the session and its protocol know.
void client_facts_of_session(const struct session *session, struct client_facts *facts);

static inline bool client_is_subscriber(const struct client_facts *facts) {
    return facts->channels + facts->patterns + facts->shard_channels > 0;
}

// Takes over `ids`, which came from malloc.
void client_filter_set_ids(struct client_filter *filter, uint64_t *ids, size_t count);
void client_filter_set_address(struct address_filter *filter, struct bytes text);
void client_filter_free(struct client_filter *filter);

// Leaves `skips_asker` to the caller.
bool client_filter_passes(const struct client_filter *filter, const struct client_facts *facts);
