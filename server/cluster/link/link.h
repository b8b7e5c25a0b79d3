// Keeps a working link under a channel: dialling, greeting, sending and giving up. Only for this
// folder.
//
// Either end may dial. Each side's first frame is a heartbeat, its greeting, which names its
// session and what it has received; then each sends again what the other lacks.
//
//   dialled:   channel->dialing --- greeting answered ---> channel->link
//   accepted:  set->ungreeted ------ greeting taken -----> channel->link
#pragma once

#include "server/cluster/link/channels.h"

struct link {
    struct channels *set;
    void *handle;
    uint64_t peer_id;
    unsigned number;
    struct channel *channel; // NULL while it is ungreeted
    struct link *next_ungreeted;
    int64_t opened_ms;
    uint64_t via_id; // the member that it goes through, or 0; known at the dialling end only
};

// Makes an ungreeted link.
struct link *link_accept(struct channels *set, void *handle, uint64_t peer_id, unsigned number);

// Closes accepted links that have said nothing for too long by `now_ms`.
void link_expire_ungreeted(struct channels *set, int64_t now_ms);

// Sets when to dial next.
void link_plan_dial(struct channel *channel);

// Dials, or gives a dial up, if it is time.
void link_dial_if_due(struct channel *channel);

// For a channel that has a link: sends its pending frames, or else an acknowledgement if one is
// due.
void link_send(struct channel *channel);

// For a channel that has a link: prods a peer that owes it something, and in the end drops the
// link.
void link_watch_silence(struct channel *channel);

// Takes a heartbeat, and the `ack` of its frame. Returns false if the link is gone.
bool link_take_heartbeat(struct link *link, const Ringcache__Peer__Heartbeat *heartbeat,
                         uint64_t ack);

// Closes a channel's links. The session goes on.
void link_hang_up(struct channel *channel);

// Closes one link, in any state, and frees it.
void link_drop(struct link *link);
