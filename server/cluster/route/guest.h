// Operations that peers have forwarded to this node.
#pragma once

#include "common/wire.h"
#include "server/cluster/link/channel.h"

// Runs the Op in `input` and those that directly follow it in `reader`, as one batch.
// Returns false if one is malformed.
bool guest_take_ops(struct channel *channel, struct bytes input, struct wire_reader *reader);

// Sends the result of an operation whose copies have answered, and frees the operation.
void guest_reply(struct cluster_worker *lane, struct op *op);

// Frees an operation without a reply.
void guest_discard(struct cluster_worker *lane, struct op *op);
