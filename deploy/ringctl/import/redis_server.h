// One Redis server of the source: whether it is fit to copy from, and what its errors mean.
#pragma once

#include "deploy/ringctl/import/source.h"

// All zeros but `job` is a closed one.
struct redis_server {
    struct job *job;
    struct resp resp;
    int selected_database;
    char *info; // INFO's text; NULL if this user may not have it
};

// Connects and logs in. Call redis_close whatever the result.
bool redis_open(struct redis_server *server, const struct source *source,
                const struct host_port *address);
void redis_close(struct redis_server *server);

// Whether INFO has a line that starts with `start`.
bool redis_info_has(const struct redis_server *server, const char *start);

// Returns NULL, or the error, which the caller frees. After NULL the connection may have failed,
// which the next command shows.
redisReply *redis_select(struct redis_server *server, int database);

// Stops the import for a bad reply to `command`, or for none.
bool redis_fail(struct redis_server *server, const char *command, const redisReply *reply);

// Takes a bad reply about one key, or none. Counts the key as skipped, unless the trouble is the
// whole server's: then it stops the import.
bool redis_skip(struct redis_server *server, struct bytes key, const redisReply *reply);
