// A Redis connection, to the source or to a node: hiredis's encoder and parser over a stream.
#pragma once

#include "deploy/ringctl/import/stream.h"

#include <hiredis.h>

// All zeros is a closed one. After a failure it is closed, and `stream.error` says why.
struct resp {
    struct stream stream;
    redisReader *reader;
};

// Connects, and logs in unless `password` is NULL. `user` may be NULL.
bool resp_open(struct resp *resp, const struct dialer *dialer, const struct host_port *server,
               const char *user, const char *password);
void resp_close(struct resp *resp);

// These queue a command. The format is hiredis's, in which %b takes a pointer and a size_t.
void resp_send(struct resp *resp, const char *format, ...);
void resp_send_words(struct resp *resp, const struct bytes *words, size_t count);

// The next reply, which the caller frees with freeReplyObject. NULL if the connection has failed.
redisReply *resp_read(struct resp *resp);

// Sends a command, and reads the next reply.
redisReply *resp_call(struct resp *resp, const char *format, ...);

// Reads the next reply and drops it. Returns whether there was one that is not an error.
bool resp_read_ok(struct resp *resp);

// These accept NULL.
static inline bool resp_is(const redisReply *reply, int type) {
    return reply && reply->type == type;
}
bool resp_is_error(const redisReply *reply, const char *prefix);
bool resp_is_strings(const redisReply *reply); // an array of nothing else

// The elements of a reply to SCAN, HSCAN or SSCAN, or NULL if it is not one. Copies its cursor.
enum {
    CURSOR_BYTES = 24
};
const redisReply *resp_scan_page(const redisReply *reply, char cursor[CURSOR_BYTES]);

// Empty for a reply that is not text.
static inline struct bytes resp_bytes(const redisReply *reply) {
    return bytes_of(reply->str ? reply->str : "", reply->len);
}

// The text of an error, for a reply that is not what was asked for.
const char *resp_complaint(const redisReply *reply);
