// Writes that have run on the owner and wait for their copies. Each lane keeps its own.
#pragma once

#include "server/cluster/link/channel.h"

// Holds `op` back until the peer has everything that is queued on `channel` now.
void acks_await(struct cluster_worker *lane, struct channel *channel, struct op *op);

// Completes the writes whose copies have answered, and those that are overdue.
void acks_collect(struct cluster_worker *lane);

void acks_free(struct cluster_worker *lane);
