// The channels of one worker: which exist, and how they end. Only for that worker's thread.
//
// This is the bottom layer. It carries messages without reading them, and reaches the layers above
// only through struct channel_events.
#pragma once

#include "server/cluster/base/io.h"
#include "server/cluster/base/turn.h"
#include "server/cluster/link/channel.h"

struct channel_events {
    void *context;
    // A channel has been made, for a new member or in place of one that ended.
    void (*opened)(void *context, struct channel *channel);
    // It has lost its link. Its frames wait for the next.
    void (*link_lost)(void *context, struct channel *channel);
    // Its peer has kept it waiting: see struct peer_wait.
    void (*waiting)(void *context, const struct channel *channel, int64_t waited_ms);
    // It is no longer live. Only a holder of a reference may use it afterwards.
    void (*ended)(void *context, struct channel *channel);
    // Takes one message, and perhaps those that follow it in `rest`. It must end no channel.
    // Returns false if one is malformed.
    bool (*deliver)(void *context, struct channel *channel, const struct wire_field *message,
                    struct wire_reader *rest);
};

// Whoever makes it sets the first three, and zeroes the rest.
struct channels {
    struct turn *turn;
    const struct cluster_io *io;
    struct channel_events events;

    struct channel **live; // references
    size_t count;
    struct link *ungreeted; // accepted links whose first heartbeat has not come
    uint64_t last_session;
    int64_t check_until_ms; // till then, those to the witnesses are tested; the worker sets it
    bool acks_changed;      // a channel's `acked` or `state` has; the worker clears it
};

// Opens channels to the new members of the view, and pauses those to members that are not in it.
void channels_follow_view(struct channels *set);

// A live channel, or NULL.
struct channel *channels_find(const struct channels *set, uint64_t peer_id, unsigned number);

// Ends the paused channels, but not those to the members of `spared`, which may be NULL.
//
// This is the fence. The session is gone for good, so whatever a deposed owner has sent on it, or
// sends later, is never acknowledged; and a write that its copy does not acknowledge is never
// acknowledged to a client.
void channels_fence(struct channels *set, const struct view *spared);

// Fails a channel that has lost its place in the stream, and returns the one that replaces it.
struct channel *channels_restart(struct channel *channel);

// Takes link `number`, which a peer dialled. Returns NULL if it is not wanted.
struct link *channels_accept(struct channels *set, void *handle, uint64_t peer_id, unsigned number);

// Ends a turn: sends what it has queued, and dials or gives up links when it is time.
void channels_flush(struct channels *set);

// Closes the links, with no further event.
void channels_free(struct channels *set);
