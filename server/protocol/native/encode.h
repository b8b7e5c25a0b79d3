// Writes the native protocol's responses, as whole frames.
#pragma once

#include "server/protocol/native/decode.h"
#include "server/protocol/protocol.h"

// These two are on the path of every request, and do not allocate. The second may turn a result
// that would overfill the frame into an error.
void native_encode_op(struct output *output, uint64_t id, const struct op *op, int64_t now_ms);
void native_encode_batch(struct output *output, uint64_t id, struct op *ops, size_t count,
                         int64_t now_ms);

// The response to a request whose operations all failed alike.
void native_encode_failure(struct output *output, uint64_t id, enum op_status failure);

// A response with only a status, and its text unless that is NULL.
void native_encode_status(struct output *output, uint64_t id, Ringcache__Client__Status status,
                          const char *text);

void native_encode_response(struct output *output, const Ringcache__Client__Response *response);

Ringcache__Client__Status native_status_of(enum op_status status);
