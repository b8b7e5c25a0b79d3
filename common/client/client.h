// The inside of a client, and of the call that it is running.
// A client owns its cluster map and its connections. One thread at a time may use any of them.
#pragma once

#include "common/client/cluster_map.h"

// One request of a call: an operation, or else a serialized Request.
struct job {
    struct ringcache_op *op;
    struct bytes request;
    struct remote *pinned; // the only node that it may go to; NULL for any
    bool repeatable;       // it changes nothing, so it may be sent again

    struct job *next; // in its remote's queue
    uint64_t id;
    bool refused; // its remote did nothing with it, and said to use another node
    enum ringcache_status status;
    bool answered;                 // by a node, and its value or Response is in `answers`
    size_t answer_at, answer_size; // a NUL follows
};

struct ringcache {
    struct cluster_map map;
    struct tls_files tls_files;
    bool tls;
    unsigned database;
    int64_t timeout_ms;
    char *bad_servers; // why the list of servers is of no use; NULL if it is fine
    uint64_t last_id;

    // The call.
    int64_t now_ms, deadline_ms;
    size_t open_jobs;
    struct buf jobs, polls;      // arrays, kept for the next call
    const struct job *first_bad; // the earliest job that has an error, which `error` describes
    char error[CONNECTION_ERROR_BYTES + 64];
    // A call's answers outlast the next call's requests, which may well point into them.
    struct buf answers, old_answers;
};

// Records an error that belongs to no job, and returns `status`.
enum ringcache_status client_fail(struct ringcache *client, enum ringcache_status status,
                                  const char *text);

// Starts a call: forgets the last error, starts the clock, and checks the options.
enum ringcache_status client_begin(struct ringcache *client);

// Gives a job its final status. `why` is for an error.
void client_finish(struct ringcache *client, struct job *job, enum ringcache_status status,
                   const char *why);
