// The channels of one lane: which exist, and how they end. For the lane's own thread.
#pragma once

#include "server/cluster/base/view.h"
#include "server/cluster/link/channel.h"

// Opens channels to the new members of the lane's view, and pauses those to members not in it.
void channels_follow_view(struct cluster_worker *lane);

struct channel *channels_find(const struct cluster_worker *lane, uint64_t peer_id, unsigned number);

// Ends the paused channels, but not those to the members of `spared`, which may be NULL.
void channels_end_paused(struct cluster_worker *lane, const struct view *spared);

// Ends a channel that has lost its place in the stream, and returns the one that replaces it.
struct channel *channels_restart(struct channel *channel);

// Sends what the turn has queued, and tends the links.
void channels_flush(struct cluster_worker *lane);

void channels_free(struct cluster_worker *lane);
