// The public calls that send requests. Each is a list of jobs for dispatch_run.
#include "common/client/dispatch.h"

// Every field of the first release. A later one takes sizes from this up to its own.
static const size_t first_op_size = offsetof(struct ringcache_op, result.flags) + sizeof(uint64_t);

static struct ringcache_op *op_at(struct ringcache_op *ops, size_t index, size_t op_size) {
    return (struct ringcache_op *)((char *)ops + index * op_size);
}

// Whether a program built against a later header has set a field that this release lacks.
static bool uses_later_fields(const struct ringcache_op *op, size_t op_size) {
    for (size_t i = sizeof(*op); i < op_size; i++) {
        if (((const char *)op)[i]) {
            return true;
        }
    }
    return false;
}

static void prepare_job(struct ringcache *client, struct job *job, struct ringcache_op *op,
                        size_t op_size) {
    *job = (struct job){.op = op, .repeatable = op->kind == RINGCACHE_GET};
    enum ringcache_status status = RINGCACHE_UNSUPPORTED;
    const char *why = uses_later_fields(op, op_size)
                          ? "the operation sets a field that this release lacks"
                          : codec_check_op(op, &status);
    if (why) {
        client->open_jobs++;
        client_finish(client, job, status, why);
    }
}

// The answers can be pointed to only now that their buffer has stopped growing.
static const char *answer_of(struct ringcache *client, struct job *job) {
    if (job->answered && client->answers.failed) {
        client->open_jobs++;
        client_finish(client, job,
                      job->repeatable ? RINGCACHE_NO_MEMORY : RINGCACHE_OUTCOME_UNKNOWN,
                      "out of memory for the answer");
        return NULL;
    }
    return job->answered ? (const char *)client->answers.data + job->answer_at : NULL;
}

enum ringcache_status ringcache_run_sized(struct ringcache *client, struct ringcache_op *ops,
                                          size_t count, size_t op_size) {
    if (op_size < first_op_size || (!ops && count) || count > SIZE_MAX / sizeof(struct job)) {
        return client_fail(client, RINGCACHE_BAD_REQUEST, "not an array of struct ringcache_op");
    }
    enum ringcache_status status = client_begin(client);
    struct job *jobs = NULL;
    if (status == RINGCACHE_OK && count) {
        jobs = (void *)buf_reserve(&client->jobs, count * sizeof(*jobs));
        status = jobs ? status : client_fail(client, RINGCACHE_NO_MEMORY, "out of memory");
    }
    for (size_t i = 0; i < count; i++) {
        struct ringcache_op *op = op_at(ops, i, op_size);
        op->status = status;
        memset(&op->result, 0, sizeof(op->result));
        if (jobs) {
            prepare_job(client, &jobs[i], op, op_size);
        }
    }
    if (!jobs) {
        return status;
    }
    dispatch_run(client, jobs, count);
    for (struct job *job = jobs; job < jobs + count; job++) {
        job->op->result.value = answer_of(client, job);
        job->op->result.value_size = job->op->result.value ? job->answer_size : 0;
        job->op->status = job->status;
    }
    return client->first_bad ? client->first_bad->status : RINGCACHE_OK;
}

static enum ringcache_status run_one(struct ringcache *client, struct ringcache_op *op) {
    ringcache_run(client, op, 1);
    return op->status;
}

enum ringcache_status ringcache_get(struct ringcache *client, const void *key, size_t key_size,
                                    const char **value, size_t *value_size) {
    struct ringcache_op op = {.kind = RINGCACHE_GET, .key = key, .key_size = key_size};
    run_one(client, &op);
    if (value) {
        *value = op.result.value;
    }
    if (value_size) {
        *value_size = op.result.value_size;
    }
    return op.status;
}

enum ringcache_status ringcache_set(struct ringcache *client, const void *key, size_t key_size,
                                    const void *value, size_t value_size, uint64_t ttl_ms) {
    struct ringcache_op op = {.kind = RINGCACHE_SET, .key = key, .key_size = key_size};
    op.value = value;
    op.value_size = value_size;
    op.ttl_ms = ttl_ms;
    return run_one(client, &op);
}

enum ringcache_status ringcache_delete(struct ringcache *client, const void *key, size_t key_size) {
    struct ringcache_op op = {.kind = RINGCACHE_DELETE, .key = key, .key_size = key_size};
    return run_one(client, &op);
}

enum ringcache_status ringcache_touch(struct ringcache *client, const void *key, size_t key_size,
                                      uint64_t ttl_ms) {
    struct ringcache_op op = {
        .kind = RINGCACHE_TOUCH, .key = key, .key_size = key_size, .ttl_ms = ttl_ms};
    return run_one(client, &op);
}

enum ringcache_status ringcache_increment(struct ringcache *client, const void *key,
                                          size_t key_size, int64_t delta, int64_t *sum) {
    struct ringcache_op op = {
        .kind = RINGCACHE_INCREMENT, .key = key, .key_size = key_size, .delta = delta};
    run_one(client, &op);
    if (sum) {
        *sum = op.result.number;
    }
    return op.status;
}

enum ringcache_status ringcache_call_at(struct ringcache *client, const char *host, uint16_t port,
                                        const void *request, size_t request_size, int repeatable,
                                        const void **response, size_t *response_size) {
    struct job job = {.request = bytes_of(request, request_size), .repeatable = repeatable};
    job.status = client_begin(client);
    if (!request || request_size > NATIVE_MAX_FRAME_BYTES - WIRE_FIELD_MAX_BYTES) {
        job.status = client_fail(client, RINGCACHE_BAD_REQUEST, "the request is NULL or too long");
    }
    if (job.status == RINGCACHE_OK && host) {
        job.pinned = cluster_map_at(&client->map, host, port);
        if (!job.pinned) {
            job.status = client_fail(client, RINGCACHE_BAD_REQUEST, "the host is not an address");
        }
    }
    if (job.status == RINGCACHE_OK) {
        dispatch_run(client, &job, 1);
    }
    const char *answer = answer_of(client, &job);
    client->first_bad = NULL;
    if (response) {
        *response = answer;
    }
    if (response_size) {
        *response_size = answer ? job.answer_size : 0;
    }
    return job.status;
}

enum ringcache_status ringcache_call(struct ringcache *client, const void *request,
                                     size_t request_size, int repeatable, const void **response,
                                     size_t *response_size) {
    return ringcache_call_at(client, NULL, 0, request, request_size, repeatable, response,
                             response_size);
}

// Sends a command whose only field, if `flag` is set, is a true field 1.
static enum ringcache_status call_plain(struct ringcache *client, enum native_request_field command,
                                        bool flag, const void **response, size_t *response_size) {
    uint8_t request[3 * WIRE_FIELD_MAX_BYTES];
    uint8_t *at = wire_put_number(request, NATIVE_DATABASE, client->database);
    at = wire_put_number(wire_put_header(at, command, flag ? 2 : 0), 1, flag);
    return ringcache_call(client, request, (size_t)(at - request), command != NATIVE_FLUSH,
                          response, response_size);
}

enum ringcache_status ringcache_ping(struct ringcache *client) {
    return call_plain(client, NATIVE_PING, false, NULL, NULL);
}

enum ringcache_status ringcache_flush(struct ringcache *client, int all_databases) {
    return call_plain(client, NATIVE_FLUSH, all_databases, NULL, NULL);
}

enum ringcache_status ringcache_stats(struct ringcache *client, ringcache_stat_visitor *visit,
                                      void *context) {
    const void *bytes = NULL;
    size_t size = 0;
    enum ringcache_status status = call_plain(client, NATIVE_STATS, false, &bytes, &size);
    if (status != RINGCACHE_OK) {
        return status;
    }
    Ringcache__Client__Response *response = ringcache__client__response__unpack(NULL, size, bytes);
    if (!response) {
        return client_fail(client, RINGCACHE_UNAVAILABLE, "the node sent a malformed response");
    }
    for (size_t i = 0; response->stats && i < response->stats->n_stats; i++) {
        const Ringcache__Client__Stat *stat = response->stats->stats[i];
        if (stat->value_case == RINGCACHE__CLIENT__STAT__VALUE_NUMBER) {
            visit(context, stat->name, stat->number, NULL);
        } else if (stat->value_case == RINGCACHE__CLIENT__STAT__VALUE_TEXT) {
            visit(context, stat->name, 0, stat->text);
        }
    }
    ringcache__client__response__free_unpacked(response, NULL);
    return RINGCACHE_OK;
}
