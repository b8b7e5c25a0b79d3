// What a RESP connection remembers: the `state` of its session. All zeros is a new connection.
#pragma once

#include "server/protocol/protocol.h"
#include "server/protocol/resp/frame.h"

// What commands can change, and RESET puts back.
struct settings {
    uint8_t db;
    bool resp3;
    char name[256];
    char library[128], library_version[64];
};

// A command over all slots, under way. It is a barrier, so a connection has one at most.
struct keyspace_walk {
    enum {
        WALK_NONE,
        WALK_ASK,   // DBSIZE, before it asks each member
        WALK_ASKED, // and after
        WALK_COUNT, // DBSIZE slot by slot
        WALK_FLUSH,
        WALK_KEYS,
        WALK_SCAN,
    } kind;
    uint8_t db;
    unsigned db_mask;     // to flush
    struct bytes pattern; // in the command
    uint32_t type_filter; // as OP_SLOT_SCAN takes it
    unsigned slot;        // the first that is not done
    int64_t position;     // within it
    unsigned batch;       // operations in flight, for the slots from there on
    int64_t keys_to_look_at;
    size_t found;
    struct buf keys; // those found, as bulk strings
};

// From WATCH or MULTI until EXEC is answered.
struct transaction {
    bool open;    // after MULTI
    bool spoiled; // a command was refused, so EXEC will run none
    bool running; // after EXEC
    size_t command_count, key_count;
    struct buf commands; // arrays of bulk strings

    size_t watch_count;
    struct buf watches; // each a struct watch and then its key

    struct settings settings_before; // put back if the transaction does not run
    bool in_flight;                  // the barrier has the operations of `steps`
    struct buf steps;                // a struct request for each command in flight
};

// CLIENT TRACKING's options.
struct tracking {
    bool is_on, broadcasts, opts_in, opts_out, skips_own;
    uint64_t redirect; // a connection's id, or 0
    bool redirect_is_broken;
    bool is_exception, next_is_exception; // by CLIENT CACHING: this command, and the next
};

// See listening.h.
struct listening {
    struct subscriber *subscriber; // NULL until it needs one
    bool is_confirmed;             // it has been told that a subscription is in force
    bool takes_invalidations;      // it has subscribed to those of other connections
    int64_t read_ms;               // of its last tracked read
    int64_t map_ms;                // when the cluster map that its shard channels follow was made
    struct tracking tracking;
    struct tracking wanted_tracking; // by a CLIENT TRACKING that is not yet answered
};

// For redirect.c.
struct redirects {
    int64_t opened_ms;   // when its first command came
    int64_t reminded_ms; // that, or when it was last redirected
    bool was_followed;   // more input came with its last command
};

struct client {
    struct frame_reader reader;
    bool has_spoken;
    struct settings settings;
    struct transaction transaction;
    struct listening listening;
    struct keyspace_walk walk;
    struct inquiry *inquiry; // of a CLIENT LIST or KILL that is yet to be answered
    struct redirects redirects;
};

// Call after any of these buffers has changed.
static inline void client_count_held(struct session *session) {
    const struct client *client = session->state;
    const struct transaction *transaction = &client->transaction;
    session->held_bytes = transaction->commands.capacity + transaction->watches.capacity +
                          transaction->steps.capacity + client->walk.keys.capacity;
}
