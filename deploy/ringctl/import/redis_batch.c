// Copies a batch of keys from Redis in three pipelines: their types, their sizes, and their values
// with their TTLs. Knowing the sizes first keeps any one reply from stalling or filling the source.
#include "deploy/ringctl/import/redis_batch.h"

#include "common/monotonic.h"
#include "common/util.h"
#include "deploy/ringctl/import/redis_large.h"
#include "deploy/ringctl/import/write.h"

enum {
    GUESSED_ELEMENT_BYTES = 256, // where MEMORY USAGE is not allowed
    PTTL_ABSENT = -2,
};

enum plan {
    PLAN_NONE, // its outcome is counted
    PLAN_WHOLE,
    PLAN_PIECES,
};

struct key {
    struct bytes name;
    enum plan plan;
    const struct key_type *type;
    size_t bytes, element_bytes; // estimates, for a collection
    redisReply *value;
};

struct batch {
    struct redis_server *server;
    struct resp *resp;
    struct target *target;
    struct job *job;
};

static bool drop(struct batch *batch, struct key *key, const redisReply *reply) {
    key->plan = PLAN_NONE;
    return redis_skip(batch->server, key->name, reply);
}

static void settle(struct batch *batch, struct key *key, enum outcome outcome, const char *detail) {
    key->plan = PLAN_NONE;
    job_count(batch->job, outcome, key->name, detail);
}

static bool read_types(struct batch *batch, struct key *keys, size_t count) {
    for (const struct key *key = keys; key < keys + count; key++) {
        resp_send(batch->resp, "TYPE %b", key->name.data, key->name.size);
    }
    bool ok = true;
    for (struct key *key = keys; ok && key < keys + count; key++) {
        redisReply *reply = resp_read(batch->resp);
        if (!resp_is(reply, REDIS_REPLY_STATUS)) {
            ok = drop(batch, key, reply);
        } else if ((key->type = key_type_named(resp_bytes(reply)))) {
            key->plan = PLAN_WHOLE;
        } else {
            settle(batch, key, strcmp(reply->str, "none") ? SKIPPED_TYPE : OUTCOME_GONE,
                   reply->str);
        }
        freeReplyObject(reply);
    }
    return ok;
}

static void plan_key(struct batch *batch, struct key *key, size_t size, const redisReply *usage) {
    key->bytes = size;
    if (key->type->add) {
        key->bytes = resp_is(usage, REDIS_REPLY_INTEGER) ? (size_t)usage->integer
                                                         : size * GUESSED_ELEMENT_BYTES;
        key->element_bytes = key->bytes / MAX_OF(size, 1U) + 1;
        key->plan = size > PIECE_ELEMENTS || key->bytes > PIECE_BYTES ? PLAN_PIECES : PLAN_WHOLE;
    }
    if (target_skips(batch->target, key->name, key->type->add ? 0 : size)) {
        key->plan = PLAN_NONE;
    }
}

static bool read_sizes(struct batch *batch, struct key *keys, size_t count) {
    for (const struct key *key = keys; key < keys + count; key++) {
        if (key->plan == PLAN_NONE) {
            continue;
        }
        resp_send(batch->resp, "%s %b", key->type->measure, key->name.data, key->name.size);
        if (key->type->add) {
            resp_send(batch->resp, "MEMORY USAGE %b", key->name.data, key->name.size);
        }
    }
    bool ok = true;
    for (struct key *key = keys; ok && key < keys + count; key++) {
        if (key->plan == PLAN_NONE) {
            continue;
        }
        redisReply *size = resp_read(batch->resp);
        redisReply *usage = key->type->add ? resp_read(batch->resp) : NULL;
        if (resp_is(size, REDIS_REPLY_INTEGER)) {
            plan_key(batch, key, (size_t)size->integer, usage);
        } else {
            ok = drop(batch, key, size);
        }
        freeReplyObject(usage);
        freeReplyObject(size);
    }
    return ok;
}

// Fills in `entry`, unless the key's plan changes.
static bool take_value(struct batch *batch, struct key *key, const redisReply *ttl,
                       int64_t asked_ms, struct entry *entry) {
    const redisReply *value = key->value;
    *entry = (struct entry){.key = key->name};
    bool absent = resp_is(value, REDIS_REPLY_NIL);
    if (key->type->add ? !elements_of(key->type, value, &entry->elements)
                       : !absent && !resp_is(value, REDIS_REPLY_STRING)) {
        return drop(batch, key, value);
    }
    if (!resp_is(ttl, REDIS_REPLY_INTEGER)) {
        return drop(batch, key, ttl);
    }
    entry->value = resp_bytes(value);
    entry->expires_ms = entry_expiry(asked_ms, ttl->integer);
    if (absent || ttl->integer == PTTL_ABSENT || (key->type->add && !value->elements)) {
        settle(batch, key, OUTCOME_GONE, NULL);
    } else if (key->type->add && (value->elements > PIECE_ELEMENTS * key->type->width ||
                                  elements_bytes(entry->elements) > PIECE_BYTES)) {
        key->plan = PLAN_PIECES; // it has grown, or the estimate was low
    }
    return true;
}

static bool copy_whole(struct batch *batch, struct key *keys, size_t count) {
    int64_t asked_ms = monotonic_ms();
    for (const struct key *key = keys; key < keys + count; key++) {
        if (key->plan == PLAN_WHOLE) {
            resp_send(batch->resp, key->type->read_all, key->name.data, key->name.size);
            resp_send(batch->resp, "PTTL %b", key->name.data, key->name.size);
        }
    }
    struct entry *entries = must_calloc(count, sizeof(*entries));
    size_t entry_count = 0;
    size_t bytes = 0;
    bool ok = true;
    for (struct key *key = keys; ok && key < keys + count; key++) {
        if (key->plan != PLAN_WHOLE) {
            continue;
        }
        struct entry *entry = &entries[entry_count];
        key->value = resp_read(batch->resp);
        redisReply *ttl = resp_read(batch->resp);
        ok = take_value(batch, key, ttl, asked_ms, entry);
        bytes += key->name.size + entry->value.size + elements_bytes(entry->elements);
        entry_count += key->plan == PLAN_WHOLE;
        freeReplyObject(ttl);
    }
    ok = ok && write_entries(batch->target, entries, entry_count);
    for (struct key *key = keys; key < keys + count; key++) {
        freeReplyObject(key->value);
    }
    free(entries);
    return ok && job_pace(batch->job, count, bytes);
}

// How many of the keys to read at once: at least one.
static size_t count_that_fit(const struct batch *batch, const struct key *keys, size_t count) {
    size_t bytes = 0;
    for (size_t i = 0; i < count; i++) {
        bytes += keys[i].plan == PLAN_WHOLE ? keys[i].name.size + keys[i].bytes : 0;
        if (i > 0 && bytes > job_batch_bytes(batch->job)) {
            return i;
        }
    }
    return count;
}

bool redis_copy_batch(struct redis_server *server, struct target *target, redisReply *const *names,
                      size_t count) {
    struct batch batch = {server, &server->resp, target, server->job};
    struct key *keys = must_calloc(count, sizeof(*keys));
    for (size_t i = 0; i < count; i++) {
        keys[i].name = resp_bytes(names[i]);
    }
    bool ok = read_types(&batch, keys, count) && read_sizes(&batch, keys, count);
    for (size_t done = 0; ok && done < count;) {
        size_t fitting = count_that_fit(&batch, keys + done, count - done);
        ok = copy_whole(&batch, keys + done, fitting);
        done += fitting;
    }
    for (const struct key *key = keys; ok && key < keys + count; key++) {
        if (key->plan == PLAN_PIECES) {
            ok = redis_copy_large(server, target, key->type, key->name, key->element_bytes);
        }
    }
    free(keys);
    return ok;
}
