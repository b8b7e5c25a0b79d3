// Imports from Redis: scans each database of each server.
#include "common/util.h"
#include "deploy/ringctl/import/redis_batch.h"
#include "deploy/ringctl/import/redis_layout.h"

static bool copy_page(struct redis_server *server, struct target *target, const redisReply *keys) {
    struct job *job = server->job;
    if (target_database(target) >= TARGET_DATABASES) {
        for (size_t i = 0; i < keys->elements; i++) {
            job_count(job, SKIPPED_DATABASE, resp_bytes(keys->element[i]), NULL);
        }
        return job_pace(job, keys->elements, 0);
    }
    // COUNT is only a hint.
    size_t most = job_batch_keys(job);
    for (size_t i = 0; i < keys->elements; i += most) {
        if (!redis_copy_batch(server, target, keys->element + i,
                              MIN_OF(keys->elements - i, most))) {
            return false;
        }
    }
    return job_wait(job, 0);
}

static bool copy_database(struct redis_server *server, struct target *target, int database) {
    server->job->database = database;
    redisReply *refusal = redis_select(server, database);
    bool ok = !refusal || redis_fail(server, "SELECT", refusal);
    freeReplyObject(refusal);
    char cursor[CURSOR_BYTES] = "0";
    while (ok) {
        redisReply *reply =
            resp_call(&server->resp, "SCAN %s COUNT %d", cursor, (int)job_batch_keys(server->job));
        const redisReply *keys = resp_scan_page(reply, cursor);
        ok = keys ? copy_page(server, target, keys) : redis_fail(server, "SCAN", reply);
        freeReplyObject(reply);
        if (strcmp(cursor, "0") == 0) {
            break;
        }
    }
    return ok;
}

static bool copy_parts(const struct source *source, struct target *target,
                       const struct redis_layout *layout) {
    struct redis_server server = {.job = target->job};
    bool ok = true;
    for (size_t i = 0; ok && i < layout->part_count; i++) {
        const struct redis_part *part = &layout->parts[i];
        ok = redis_open(&server, source, &part->address) &&
             copy_database(&server, target, part->database);
    }
    redis_close(&server);
    return ok;
}

// A key that moves to a primary that has already been scanned is missed, with no error.
static bool check_slots_stayed(const struct source *source, struct job *job, uint64_t slots_hash) {
    struct redis_layout now;
    bool found = redis_find_layout(source, job, &now);
    free(now.parts);
    return found &&
           (now.slots_hash == slots_hash ||
            job_fail(job, "slots of the Redis Cluster moved, so keys may have been missed"));
}

bool redis_import(const struct source *source, struct target *target) {
    struct job *job = target->job;
    struct redis_layout layout;
    bool ok = redis_find_layout(source, job, &layout);
    if (ok) {
        char name[HOST_BYTES + 64];
        char address[HOST_PORT_BYTES];
        (void)snprintf(name, sizeof(name), "%s at %s",
                       layout.primaries ? "the Redis Cluster" : "Redis",
                       url_format_host(address, &source->url.server));
        job_start(job, name, layout.keys);
        ok = copy_parts(source, target, &layout) &&
             (!layout.primaries || check_slots_stayed(source, job, layout.slots_hash));
    }
    free(layout.parts);
    return ok;
}
