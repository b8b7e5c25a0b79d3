// Reads the native protocol's requests, with no allocation. What comes out points into the input.
#pragma once

#include "client.pb-c.h"
#include "common/native_frame.h"
#include "server/command/op.h"

#define NATIVE_STATUS(name) RINGCACHE__CLIENT__STATUS__STATUS_##name

// Why a request is refused. The text lasts for ever.
struct native_fault {
    Ringcache__Client__Status status;
    const char *text;
};

// A Request, with its command still encoded.
struct native_request {
    uint64_t id;
    uint64_t database;
    enum native_request_field command;
    struct bytes body;
};

// What an operation is decoded against.
struct native_scope {
    int64_t now_ms;
    size_t max_value_bytes;
    uint8_t database;
};

// Each of these returns NULL if all is well.

// Sets `request->id` even on a fault, if it was read by then.
const struct native_fault *native_decode_request(struct bytes frame,
                                                 struct native_request *request);

// Decodes a Get, Set, Delete, Touch or Increment into a zeroed `op`.
const struct native_fault *native_decode_op(enum native_request_field command, struct bytes body,
                                            const struct native_scope *scope, struct op *op);

// Checks and counts the operations of a Batch. Unless `ops` is NULL, it also decodes them there.
const struct native_fault *native_decode_batch(struct bytes body, const struct native_scope *scope,
                                               struct op *ops, size_t *count);

// Finds field 1 of a command such as Auth. `field` is all zeros if it is absent.
const struct native_fault *native_decode_argument(struct bytes body, enum wire_type type,
                                                  struct wire_field *field);

// Reads the id and the command from the start of a frame. What it does not find there is 0.
struct native_request native_peek_request(struct bytes start);
