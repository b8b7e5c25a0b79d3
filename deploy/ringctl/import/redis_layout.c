// Finds the servers and databases of a Redis source.
#include "deploy/ringctl/import/redis_layout.h"

#include "common/ring.h"
#include "common/util.h"

#include <limits.h>
#include <xxhash.h>

enum {
    MAX_PROBED_DATABASES = 4096
};

static bool add_database(struct redis_server *server, struct redis_layout *layout,
                         const struct host_port *address, int database) {
    redisReply *refusal = redis_select(server, database);
    redisReply *reply = refusal ? refusal : resp_call(&server->resp, "DBSIZE");
    bool counted = resp_is(reply, REDIS_REPLY_INTEGER) ||
                   redis_fail(server, refusal ? "SELECT" : "DBSIZE", reply);
    if (counted && reply->integer > 0) {
        layout->parts =
            must_realloc(layout->parts, (layout->part_count + 1) * sizeof(*layout->parts));
        layout->parts[layout->part_count++] = (struct redis_part){*address, database};
        layout->keys += (uint64_t)reply->integer;
    }
    freeReplyObject(reply);
    return counted;
}

// For a server whose INFO does not list the databases: selects each, until one is out of range.
static bool probe_databases(struct redis_server *server, struct redis_layout *layout,
                            const struct host_port *address) {
    bool ok = true;
    for (int database = 0; ok && database < MAX_PROBED_DATABASES; database++) {
        redisReply *refusal = redis_select(server, database);
        if (refusal) {
            ok = !resp_is_error(refusal, "NOPERM") ||
                 job_fail(server->job,
                          "Redis at %s lets this user run neither INFO nor SELECT, so its "
                          "databases are unknown; allow one, or end the URL with /0",
                          server->resp.stream.address);
            freeReplyObject(refusal);
            break;
        }
        ok = add_database(server, layout, address, database);
    }
    return ok;
}

static bool add_server(struct redis_server *server, struct redis_layout *layout,
                       const struct host_port *address, int database) {
    if (database != ALL_DATABASES) {
        return add_database(server, layout, address, database);
    }
    // Another ringcache lists all its keys under database 0.
    if (!redis_info_has(server, "# Keyspace") || redis_info_has(server, "ringcache_version:")) {
        return probe_databases(server, layout, address);
    }
    for (const char *at = server->info; (at = strstr(at, "\ndb")); at++) {
        char *end = NULL;
        unsigned long number = strtoul(at + 3, &end, 10);
        if (number <= INT_MAX && !strncmp(end, ":keys=", 6) &&
            !add_database(server, layout, address, (int)number)) {
            return false;
        }
    }
    return true;
}

// Reads a row of CLUSTER SLOTS: the first slot, the last, and the primary's host and port.
static bool read_range(const redisReply *row, const struct host_port *asked,
                       struct host_port *primary, long long *slot_count) {
    if (row->elements < 3 || row->element[2]->elements < 2) {
        return false;
    }
    *slot_count = (uint16_t)row->element[1]->integer - (uint16_t)row->element[0]->integer + 1;
    redisReply *const *node = row->element[2]->element;
    // A node that gives no host means the one at which it was reached.
    struct bytes host = node[0]->len ? resp_bytes(node[0]) : bytes_of_text(asked->host);
    return url_parse_host(host, (uint16_t)node[1]->integer, primary);
}

// Fills `primaries`, which has room for one a row.
static bool list_primaries(struct redis_server *server, const struct source *source,
                           const redisReply *rows, struct redis_layout *layout,
                           struct host_port *primaries) {
    long long covered = 0;
    for (size_t i = 0; i < rows->elements; i++) {
        struct host_port *primary = &primaries[layout->primaries];
        long long slot_count = 0;
        if (!read_range(rows->element[i], &source->url.server, primary, &slot_count)) {
            return redis_fail(server, "CLUSTER SLOTS", rows);
        }
        covered += slot_count;
        layout->slots_hash += XXH3_64bits_withSeed(primary, sizeof(*primary),
                                                   (uint64_t)rows->element[i]->element[0]->integer);
        size_t first = 0;
        while (memcmp(&primaries[first], primary, sizeof(*primary)) != 0) {
            first++;
        }
        layout->primaries += first == layout->primaries;
    }
    return covered == RING_SLOTS ||
           job_fail(server->job, "the Redis Cluster at %s serves only %lld of its %d slots",
                    server->resp.stream.address, covered, RING_SLOTS);
}

// CLUSTER SLOTS does not show a move until it has ended, and only the two primaries know of it.
// A user who may not ask goes unchecked.
static bool check_no_slot_is_moving(struct redis_server *server) {
    redisReply *nodes = resp_call(&server->resp, "CLUSTER NODES");
    bool ok = nodes || redis_fail(server, "CLUSTER NODES", nodes);
    if (resp_is(nodes, REDIS_REPLY_STRING) &&
        (strstr(nodes->str, "->-") || strstr(nodes->str, "-<-"))) {
        ok = job_fail(server->job,
                      "a slot is being moved to or from Redis at %s, so keys may be missed; let "
                      "the move end, or end it with redis-cli --cluster fix",
                      server->resp.stream.address);
    }
    freeReplyObject(nodes);
    return ok;
}

static bool add_cluster(struct redis_server *server, const struct source *source,
                        const redisReply *rows, struct redis_layout *layout) {
    struct host_port *primaries = must_calloc(rows->elements + 1, sizeof(*primaries));
    bool ok = list_primaries(server, source, rows, layout, primaries);
    for (size_t i = 0; ok && i < layout->primaries; i++) {
        ok = redis_open(server, source, &primaries[i]) && check_no_slot_is_moving(server) &&
             add_server(server, layout, &primaries[i], source->url.database);
    }
    free(primaries);
    return ok;
}

static bool survey_source(struct redis_server *server, const struct source *source,
                          struct redis_layout *layout) {
    bool clustered = redis_info_has(server, "cluster_enabled:1");
    redisReply *rows =
        clustered || !server->info ? resp_call(&server->resp, "CLUSTER SLOTS") : NULL;
    // A user who may run neither command can still tell a cluster by how it refuses SELECT.
    redisReply *refusal =
        !server->info && resp_is_error(rows, "NOPERM") ? redis_select(server, 1) : NULL;
    bool ok = false;
    if (resp_is(rows, REDIS_REPLY_ARRAY)) {
        ok = add_cluster(server, source, rows, layout);
    } else if (clustered || (refusal && strstr(refusal->str, "cluster mode"))) {
        redis_fail(server, "CLUSTER SLOTS", rows);
    } else {
        ok = add_server(server, layout, &source->url.server, source->url.database);
    }
    freeReplyObject(refusal);
    freeReplyObject(rows);
    return ok;
}

bool redis_find_layout(const struct source *source, struct job *job, struct redis_layout *layout) {
    *layout = (struct redis_layout){0};
    struct redis_server server = {.job = job};
    bool found =
        redis_open(&server, source, &source->url.server) && survey_source(&server, source, layout);
    redis_close(&server);
    return found;
}
