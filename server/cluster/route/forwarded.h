// Operations that peers have forwarded to this node. The router owns them until it has replied.
// Only for the router's thread.
#pragma once

#include "server/cluster/route/forwarder.h"

// Runs the Op in `input` and those that directly follow it in `reader`, as one batch.
// Returns false if one is malformed.
bool forwarded_take_ops(struct forwarder *from, struct bytes input, struct wire_reader *reader);

// Takes a Frame.watermark.
void forwarded_take_watermark(const struct forwarder *from, uint64_t watermark);

// Sends the result of an operation that no longer waits for its copies, and frees the operation.
void forwarded_reply(struct router *router, struct op *op);

// Frees an operation without a reply.
void forwarded_discard(struct router *router, struct op *op);
