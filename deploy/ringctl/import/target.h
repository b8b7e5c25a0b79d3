// The cluster that is imported into. Strings go through libringcache, straight to their owners and
// with their flags. Collections need RESP, and go through one node, or the next if that one fails.
#pragma once

#include "deploy/ringctl/import/job.h"
#include "deploy/ringctl/import/resp.h"
#include "deploy/ringctl/survey.h"

enum {
    TARGET_DATABASES = 16,
    TARGET_KEY_BYTES = 64 * 1024,
};

struct target {
    struct job *job;
    struct ringcache *client; // borrowed
    size_t max_value_bytes;
    uint64_t node_memory_bytes; // of the largest node; 0 if none has told

    struct resp resp;
    struct dialer dialer;
    struct host_port *seeds;
    char *password;
    size_t dials;                  // so far, which picks the next node to try
    int selected_database;         // on `resp`
    char trouble[JOB_ERROR_BYTES]; // why the last request must be sent again
};

// Reads the common flags. For a wrong one it prints why, and returns false. Call target_free
// whatever the result.
bool target_init(struct target *target, struct job *job, struct ringcache *client);
void target_free(struct target *target);

// Connects, and learns the nodes' limits.
bool target_open(struct target *target, const struct survey *survey);

// The database into which the job's current one goes. It may be one that ringcache lacks.
int target_database(const struct target *target);

// The TTL for a key that expires at `expires_ms`, or never if that is 0, within --max-ttl and
// 100 years. It is 0 for none, and negative if the key has expired.
int64_t target_ttl_ms(const struct target *target, int64_t expires_ms);

// Counts the key as skipped, and returns true, if it or a value of that size passes a limit.
bool target_skips(struct target *target, struct bytes key, size_t value_bytes);

// Has `resp` connected, and in the right database. If it returns false, try again later.
bool target_connect(struct target *target);

// Whether a reply on `resp`, or the lack of one, means that the request must be sent again. It may
// have taken effect.
bool target_must_retry(struct target *target, const redisReply *reply);

// The reason to skip a key that got any other error.
enum outcome target_refusal(const redisReply *reply);

// Call before sending requests again, with the time at which they were first sent. Fails once the
// cluster has had long enough.
bool target_await_retry(struct target *target, int64_t since_ms);
