// Copies a large collection from Redis in pieces. Pieces from before and after a write may add up
// to a value that the key never had, such as a list with a gap. So the key is watched, and a copy
// during which it changed is thrown away.
#include "deploy/ringctl/import/redis_large.h"

#include "common/monotonic.h"
#include "common/util.h"
#include "deploy/ringctl/import/staging.h"

enum {
    MAX_ATTEMPTS = 3
};

enum step {
    STEP_OK,
    STEP_COUNTED, // the key's outcome is settled
    STEP_STOPPED, // the import cannot go on
    // After these, another attempt may succeed.
    STEP_CHANGED, // the source's key was written meanwhile
    STEP_SHORT,   // ringcache has lost some of the pieces
    STEP_BROKEN,  // a node failed
};

struct copy {
    struct redis_server *server;
    struct resp *resp;
    const struct key_type *type;
    struct bytes key;
    size_t element_bytes; // an estimate
    long long piece_elements;

    struct staging staging;
    bool watched; // false if this user may not; then only a change of size shows
    long long size;
    int64_t expires_ms;
    uint64_t weighed_bytes;
};

static enum step step_of(enum staging_result result) {
    static const enum step steps[] = {[STAGING_OK] = STEP_OK,
                                      [STAGING_COUNTED] = STEP_COUNTED,
                                      [STAGING_BROKEN] = STEP_BROKEN,
                                      [STAGING_SHORT] = STEP_SHORT};
    return steps[result];
}

static enum step skip(struct copy *copy, const redisReply *reply) {
    return redis_skip(copy->server, copy->key, reply) ? STEP_COUNTED : STEP_STOPPED;
}

static enum step ask_number(struct copy *copy, const char *command, long long *number) {
    redisReply *reply = resp_call(copy->resp, "%s %b", command, copy->key.data, copy->key.size);
    enum step step = resp_is(reply, REDIS_REPLY_INTEGER) ? STEP_OK : skip(copy, reply);
    *number = step == STEP_OK ? reply->integer : 0;
    freeReplyObject(reply);
    return step;
}

static enum step watch_and_measure(struct copy *copy) {
    resp_send(copy->resp, "WATCH %b", copy->key.data, copy->key.size);
    copy->watched = resp_read_ok(copy->resp);
    enum step step = ask_number(copy, copy->type->measure, &copy->size);
    if (step == STEP_OK && copy->size <= 0) {
        job_count(copy->server->job, OUTCOME_GONE, copy->key, NULL);
        return STEP_COUNTED;
    }
    return step;
}

// Ends the watch with an empty transaction, which fails if the key was written.
static bool unwatch_finds_change(struct copy *copy) {
    if (!copy->watched) {
        return false;
    }
    copy->watched = false;
    resp_send(copy->resp, "MULTI");
    redisReply *reply = resp_read_ok(copy->resp) ? resp_call(copy->resp, "EXEC") : NULL;
    bool changed = resp_is(reply, REDIS_REPLY_NIL);
    freeReplyObject(reply);
    return changed;
}

typedef enum step piece_taker(struct copy *copy, struct elements elements);

static enum step read_pieces(struct copy *copy, piece_taker *take) {
    const struct key_type *type = copy->type;
    struct bytes key = copy->key;
    char cursor[CURSOR_BYTES] = "0";
    enum step step = STEP_OK;
    bool more = true;
    for (long long rank = 0; step == STEP_OK && more; rank += copy->piece_elements) {
        redisReply *reply = type->scan ? resp_call(copy->resp, type->scan, key.data, key.size,
                                                   cursor, copy->piece_elements)
                                       : resp_call(copy->resp, type->range, key.data, key.size,
                                                   rank, rank + copy->piece_elements - 1);
        struct elements elements = {0};
        step = elements_of(type, type->scan ? resp_scan_page(reply, cursor) : reply, &elements)
                   ? take(copy, elements)
                   : skip(copy, reply);
        if (step == STEP_OK && !job_pace(copy->server->job, 0, elements_bytes(elements))) {
            step = STEP_STOPPED;
        }
        freeReplyObject(reply);
        more = type->scan ? strcmp(cursor, "0") != 0 : rank + copy->piece_elements < copy->size;
    }
    return step;
}

static enum step stage_piece(struct copy *copy, struct elements elements) {
    return step_of(staging_add(&copy->staging, elements));
}

static enum step weigh_piece(struct copy *copy, struct elements elements) {
    copy->weighed_bytes += elements_bytes(elements);
    if (copy->weighed_bytes <= copy->staging.target->node_memory_bytes) {
        return STEP_OK;
    }
    job_count(copy->server->job, SKIPPED_TOO_LARGE, copy->key, "larger than any node's --memory");
    return STEP_COUNTED;
}

// A collection that can never fit would evict all of a node's keys before it was refused. So one
// that may be that large is first read only to be measured.
static enum step check_fit(struct copy *copy) {
    uint64_t memory_bytes = copy->staging.target->node_memory_bytes;
    copy->weighed_bytes = 0;
    return memory_bytes && (uint64_t)copy->size > memory_bytes / copy->element_bytes
               ? read_pieces(copy, weigh_piece)
               : STEP_OK;
}

// The TTL comes before the size, so that a key which has gone by then shows as a change.
static enum step read_ttl_and_check_size(struct copy *copy) {
    int64_t asked_ms = monotonic_ms();
    long long ttl_ms = 0;
    long long size = 0;
    enum step step = ask_number(copy, "PTTL", &ttl_ms);
    step = step == STEP_OK ? ask_number(copy, copy->type->measure, &size) : step;
    copy->expires_ms = entry_expiry(asked_ms, ttl_ms);
    return step == STEP_OK && size != copy->size ? STEP_CHANGED : step;
}

// Waits out a failover, since nothing has been read yet.
static enum step begin(struct copy *copy, struct target *target) {
    int64_t since_ms = monotonic_ms();
    enum staging_result result = STAGING_OK;
    while ((result = staging_begin(&copy->staging, target, copy->type, copy->key)) ==
           STAGING_BROKEN) {
        if (!target_await_retry(target, since_ms)) {
            return STEP_STOPPED;
        }
    }
    return step_of(result);
}

static enum step attempt(struct copy *copy, struct target *target) {
    enum step step = begin(copy, target);
    step = step == STEP_OK ? watch_and_measure(copy) : step;
    step = step == STEP_OK ? check_fit(copy) : step;
    step = step == STEP_OK ? read_pieces(copy, stage_piece) : step;
    step = step == STEP_OK ? read_ttl_and_check_size(copy) : step;
    if (unwatch_finds_change(copy) && step == STEP_OK) {
        step = STEP_CHANGED;
    }
    if (step == STEP_OK) {
        step = copy->resp->stream.open
                   ? step_of(staging_commit(&copy->staging, copy->size, copy->expires_ms))
                   : skip(copy, NULL);
    }
    staging_discard(&copy->staging);
    return step;
}

bool redis_copy_large(struct redis_server *server, struct target *target,
                      const struct key_type *type, struct bytes key, size_t element_bytes) {
    struct job *job = server->job;
    size_t fitting = MIN_OF(job_batch_bytes(job), (size_t)PIECE_BYTES) / element_bytes;
    struct copy copy = {
        server,        &server->resp,
        type,          key,
        element_bytes, .piece_elements = (long long)MIN_OF(MAX_OF(fitting, 1U), PIECE_ELEMENTS)};
    enum step step = STEP_CHANGED;
    for (int i = 0; i < MAX_ATTEMPTS && step >= STEP_CHANGED; i++) {
        step = attempt(&copy, target);
    }
    if (step == STEP_CHANGED) {
        job_count(job, SKIPPED_CHANGING, key, "written during each attempt to read it");
    } else if (step == STEP_SHORT) {
        job_count(job, SKIPPED_NO_MEMORY, key, "evicted before it was whole");
    } else if (step == STEP_BROKEN) {
        job_count(job, SKIPPED_REFUSED, key, target->trouble);
    }
    return step != STEP_STOPPED;
}
