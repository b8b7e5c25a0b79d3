// Keeps a working link under a channel: dialling, greeting, acknowledging and giving up.
#pragma once

#include "server/cluster/link/channel.h"

struct link {
    struct cluster_worker *lane;
    void *handle;
    uint64_t peer_id;
    unsigned number;
    struct channel *channel; // NULL for a stranger
    struct link *next_stranger;
    int64_t opened_ms;
    uint64_t via_id; // the member that it goes through, or 0; known at the dialling end only
};

// Sets when to dial next.
void link_plan_dial(struct channel *channel);

// Closes a channel's links. The session goes on.
void link_hang_up(struct channel *channel);

// Closes one link, which may be a stranger, and frees it.
void link_drop(struct link *link);

// Sends the channel's frames, acknowledgement and pulse, and dials or gives up when it is time.
void link_tend(struct channel *channel);

// Takes a pulse, and the `ack` of its frame. Returns false if the link is gone.
bool link_take_pulse(struct link *link, const Ringcache__Peer__Pulse *pulse, uint64_t ack);

// Closes accepted links that have said nothing for too long by `now_ms`.
void link_expire_strangers(struct cluster_worker *lane, int64_t now_ms);
