// Operations that peers have forwarded to this node.
#pragma once

#include "server/cluster/route/forwarder.h"

// Runs the Op in `input` and those that directly follow it in `reader`, as one batch.
// Returns false if one is malformed.
bool forwarded_take_ops(struct forwarder *from, struct bytes input, struct wire_reader *reader);

// Sends the result of an operation whose copies have answered, and frees the operation.
void forwarded_reply(struct router *router, struct op *op);

// Frees an operation without a reply.
void forwarded_discard(struct router *router, struct op *op);
