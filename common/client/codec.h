// The library's side of the native protocol's messages. Writers append a whole frame.
#pragma once

#include "common/buf.h"
#include "common/client/ringcache.h"
#include "common/native_frame.h"

// A Response. Its bytes point into the frame.
struct reply {
    struct bytes frame;
    uint64_t id;
    enum ringcache_status status;
    struct bytes error, value;
    uint64_t version, ttl_ms, member_id;
    int64_t number;
    uint32_t flags;
    bool use_another_node;
};

// Why `op` cannot be sent, with the status in *status; or NULL.
const char *codec_check_op(const struct ringcache_op *op, enum ringcache_status *status);

// Takes an operation that has been checked.
void codec_put_op(struct buf *out, uint64_t id, unsigned database, const struct ringcache_op *op);

// Takes a serialized Request that has no id.
void codec_put_request(struct buf *out, uint64_t id, struct bytes request);

void codec_put_auth(struct buf *out, uint64_t id, const char *password);
void codec_put_ping(struct buf *out, uint64_t id);
void codec_put_get_ring(struct buf *out, uint64_t id, uint64_t known_tag);

// Returns false if the frame is malformed.
bool codec_read_reply(struct bytes frame, struct reply *reply);
