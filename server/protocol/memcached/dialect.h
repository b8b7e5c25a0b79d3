// What memcached's text, meta and binary protocols share. Only for server/protocol/memcached/.
#pragma once

#include "server/command/mc_op.h"
#include "server/protocol/protocol.h"

// Clients choose commands by this, so it is the release of memcached whose replies we give.
#define MC_VERSION "1.6.40"

enum {
    MC_LONGEST_RELATIVE_S = 30 * 24 * 60 * 60
};

// session.state, in both protocols.
struct mc_session {
    uint64_t skip_bytes;           // what is left of a refused value
    size_t scanned_bytes;          // of the input, known to hold no end of line
    bool greeted;                  // the first line has been seen
    bool has_commanded;            // a whole command has been
    struct snapshot *stats_origin; // the figures at this connection's last "stats reset", or NULL
};

// protocol.close
void mc_session_close(struct session *session);

// Drops the next bytes of a refused value, and sets *used. Returns false if none are owed.
static inline bool mc_skip(struct mc_session *state, struct bytes input, size_t *used) {
    if (!state->skip_bytes) {
        return false;
    }
    *used = input.size < state->skip_bytes ? input.size : (size_t)state->skip_bytes;
    state->skip_bytes -= *used;
    return true;
}

// Turns a client's expiry into an operation's: 0 is never, a negative one has passed, up to 30 days
// is seconds from now, and more is a Unix time.
int64_t mc_expiry_ms(const struct session *session, int64_t exptime);

// The same moment as a lifetime, for MC_CREATE.
uint32_t mc_lifetime(const struct session *session, int64_t expire_ms);

// Whole seconds left, as the protocols show them: -1 for never.
int64_t mc_seconds_left(const struct session *session, int64_t expire_ms);

// Sets the kind, options and expiry of a touch, whose result has the item's own CAS token.
void mc_prepare_touch(struct op *op, int64_t expire_ms, bool want_value);

enum mc_store_mode {
    MC_MODE_SET,
    MC_MODE_ADD,
    MC_MODE_REPLACE,
    MC_MODE_APPEND,
    MC_MODE_PREPEND,
    MC_MODE_CAS,
};

// Whether it adds to the value that is there.
static inline bool mc_mode_extends(enum mc_store_mode mode) {
    return mode == MC_MODE_APPEND || mode == MC_MODE_PREPEND;
}

// Sets the kind and options of a store whose `version` is the client's CAS token, or 0.
void mc_prepare_store(struct op *op, enum mc_store_mode mode);

enum mc_store_outcome {
    MC_STORED,
    MC_NOT_STORED,
    MC_EXISTS,
    MC_NOT_FOUND,
    MC_STORE_FAILED, // see the operation's status
};

enum mc_store_outcome mc_store_outcome(const struct op *op, enum mc_store_mode mode);

// Queues the request that answers for a value over the limit. After a plain set it deletes the
// key, so that the value which the client meant to replace is not served. Fails as request_new.
struct request *mc_request_oversized(struct session *session, struct bytes key,
                                     enum mc_store_mode mode);

// Queues a flush of database 0, after `delay` if that is above 0. Fails as request_new does.
struct request *mc_request_flush(struct session *session, int64_t delay);

// The status of the first operation that neither succeeded nor missed, or OP_OK. With `partial`, a
// key that is no string counts as a miss, as does a read whose owner was not reached in time.
enum op_status mc_first_failure(const struct request *request, bool partial);

// Checks a password, and marks the session if it is right.
bool mc_authenticate(struct session *session, struct bytes password);
