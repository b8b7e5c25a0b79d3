// One Redis server of the source.
#include "deploy/ringctl/import/redis_server.h"

#include "common/text.h"
#include "common/util.h"

bool redis_info_has(const struct redis_server *server, const char *start) {
    const char *found = server->info ? strstr(server->info, start) : NULL;
    return found && found > server->info && found[-1] == '\n';
}

static bool concerns_the_server(const redisReply *reply) {
    static const char *const codes[] = {"NOAUTH", "DENIED",     "LOADING",
                                        "BUSY",   "MASTERDOWN", "CLUSTERDOWN"};
    for (size_t i = 0; i < COUNT_OF(codes); i++) {
        if (resp_is_error(reply, codes[i])) {
            return true;
        }
    }
    return !reply;
}

bool redis_fail(struct redis_server *server, const char *command, const redisReply *reply) {
    const struct stream *stream = &server->resp.stream;
    if (!reply) {
        return job_fail(server->job, "lost Redis at %s: %s", stream->address, stream->error);
    }
    if (resp_is_error(reply, "NOAUTH")) {
        return job_fail(server->job, "Redis at %s wants a password; " SOURCE_PASSWORD_ADVICE,
                        stream->address);
    }
    return job_fail(server->job, "Redis at %s refused %s: %s", stream->address, command,
                    resp_complaint(reply));
}

bool redis_skip(struct redis_server *server, struct bytes key, const redisReply *reply) {
    if (concerns_the_server(reply)) {
        return redis_fail(server, "a read", reply);
    }
    job_count(server->job,
              resp_is_error(reply, "WRONGTYPE") ? SKIPPED_CHANGING : SKIPPED_UNREADABLE, key,
              resp_complaint(reply));
    return true;
}

static bool check_role(struct redis_server *server) {
    const char *address = server->resp.stream.address;
    if (redis_info_has(server, "redis_mode:sentinel")) {
        return job_fail(server->job, "%s is a Sentinel, which has no keys; name its primary",
                        address);
    }
    if (redis_info_has(server, "master_link_status:down")) {
        return job_fail(server->job,
                        "Redis at %s is a replica that is not in step with its primary, so its "
                        "keys may be stale or missing; wait, or name the primary",
                        address);
    }
    return true;
}

bool redis_open(struct redis_server *server, const struct source *source,
                const struct host_port *address) {
    const struct stream *stream = &server->resp.stream;
    redis_close(server);
    redisReply *info =
        resp_open(&server->resp, &source->dialer, address, source->url.user, source->url.password)
            ? resp_call(&server->resp, "INFO")
            : NULL;
    if (!info) {
        return job_fail(server->job, "cannot use Redis at %s: %s%s", stream->address, stream->error,
                        stream_hung_up(stream) && !source->dialer.tls
                            ? "; if it uses TLS, write rediss://"
                            : "");
    }
    if (resp_is(info, REDIS_REPLY_STRING)) {
        server->info = text_copy(resp_bytes(info));
    }
    bool fit = concerns_the_server(info) ? redis_fail(server, "INFO", info) : check_role(server);
    freeReplyObject(info);
    return fit;
}

void redis_close(struct redis_server *server) {
    resp_close(&server->resp);
    free(server->info);
    server->info = NULL;
    server->selected_database = 0;
}

redisReply *redis_select(struct redis_server *server, int database) {
    // So a user or a proxy that has no SELECT still serves for database 0.
    if (database == server->selected_database) {
        return NULL;
    }
    redisReply *reply = resp_call(&server->resp, "SELECT %d", database);
    if (resp_is_error(reply, "")) {
        return reply;
    }
    freeReplyObject(reply);
    server->selected_database = database;
    return NULL;
}
