// A session with a peer: messages arrive once and in order, over as many links as it takes. Frames
// are numbered, kept until they are acknowledged, and sent again on each new link.
//
// Two nodes have one channel for each worker of the one that has more. A channel belongs to one
// worker, and only that worker's thread may use it, but for the functions marked "any worker".
// Those exist because channel 0 carries the changes that every worker makes.
//
//           channels_fence              channel_settle
//   LIVE ------------------> FENCED --------------------> WAIVED
//     |                         |
//     +----> FAILED <-----------+
//     channels_restart
//
// A live channel is paused while either node is out of the view: it has no link, and keeps its
// frames.
#pragma once

#include "server/cluster/link/clock_gap.h"
#include "server/cluster/link/frame.h"

#include "peer.pb-c.h"

#include <pthread.h>
#include <stdatomic.h>

enum {
    // With this much unacknowledged, a channel takes no new operations or writes.
    CHANNEL_BACKLOG_BYTES = 16 * 1024 * 1024,
    // Bulk data that may be in flight. Other messages wait behind at most this much.
    CHANNEL_BULK_WINDOW_BYTES = 256 * 1024,
};

// Only a live channel sends or receives. The rest say what becomes of those who still wait for its
// acknowledgements.
enum channel_state {
    CHANNEL_LIVE,
    CHANNEL_FENCED, // it is not yet decided
    CHANNEL_WAIVED, // the peer is out of the cluster, so they succeed without it
    CHANNEL_FAILED, // nobody will ever know what the peer got
};

// See progress.c.
struct channel_progress {
    int64_t waiting_since_ms; // with frames unacknowledged and no progress; otherwise 0
    int64_t tell_ms;          // when to say so next
    // The most that has arrived of the next frame in each direction, on any link.
    size_t partial_input, told_partial_input;
    uint64_t partial_output;
    int64_t check_ms, padded_check_ms; // when the next may go
};

// See slots/room.h. Only channel 0 has one.
struct peer_room {
    // The peer's. Any worker reads these, and adds to the last.
    _Atomic unsigned eviction;
    _Atomic int64_t room_bytes;
    _Atomic uint64_t window_end, sent_bytes;
    // This node's. Any worker adds to the first.
    _Atomic uint64_t taken_bytes;
    uint64_t told_taken_bytes;
    int64_t told_room_bytes;
};

struct channel {
    atomic_uint references;
    struct channels *set; // its worker's
    uint64_t peer_id;
    unsigned number;
    int member; // the peer's index in the worker's view, or -1 while paused
    // Each end numbers its sessions, so that frames of one are never taken for those of the next.
    uint64_t session, peer_session;
    _Atomic enum channel_state state;
    atomic_bool broken; // a message was lost or malformed, so the session must start afresh

    // Frames being written.
    bool shared; // other workers write too, so `lock` guards these and `backlog_bytes`
    pthread_mutex_t lock;
    struct buf pending;
    size_t open_frame; // the offset of the last frame in `pending`
    uint64_t last_number;
    _Atomic uint64_t last_queued; // the last frame with a message from channel_queue
    atomic_bool has_pending;

    // Frames handed to a link, from `unacked_start` on.
    struct buf unacked;
    size_t unacked_start;
    _Atomic uint64_t acked;
    atomic_size_t backlog_bytes; // pending and unacknowledged

    // Bulk data in flight, until that frame is acknowledged.
    size_t bulk_bytes;
    uint64_t last_bulk_frame;

    // Frames received.
    uint64_t received;
    size_t unacked_input_bytes;
    int64_t ack_due_ms;
    struct clock_gap clock_gap;
    struct channel_progress progress;

    // Its links: see link.c.
    struct link *link;    // open, or NULL
    struct link *dialing; // not yet answered, or NULL
    unsigned dial_failures;
    unsigned silences; // links given up since the last numbered frame came
    int64_t dial_ms;   // when to dial, or when to give `dialing` up
    int64_t quiet_since_ms, spoke_ms, heartbeat_ms;
    bool was_tunnelled;        // its latest link
    int64_t on_trial_until_ms; // after leaving a tunnel
    unsigned relapses;         // how often in a row it has needed one again by then

    // The layer above sets these. While replies are due, a quiet link is suspect, and a large one
    // earns the peer more time.
    size_t replies_due, largest_reply_bytes;
    struct peer_room peer_room;
    void *attachment; // its own state for this channel
};

// The caller holds the one reference.
struct channel *channel_new(struct channels *set, uint64_t peer_id, unsigned number);

// Any worker.
struct channel *channel_retain(struct channel *channel);
void channel_release(struct channel *channel); // accepts NULL

static inline bool channel_is_paused(const struct channel *channel) {
    return channel->member < 0;
}

// Any worker. Returns room for `size` bytes of messages, which will travel in one frame, and HOLDS
// THE CHANNEL'S LOCK until channel_end_write. If there is no room it returns NULL, with no lock.
uint8_t *channel_begin_write(struct channel *channel, size_t size);
void channel_end_write(struct channel *channel, const uint8_t *end);

// Any worker. These queue messages that must not be lost, in one frame. If that cannot be done, or
// `messages` has failed, the channel breaks.
void channel_queue(struct channel *channel, const struct buf *messages);
void channel_queue_coordination(struct channel *channel,
                                const Ringcache__Peer__Coordination *message);

// Any worker. Once this frame is acknowledged, all from channel_queue so far has taken effect at
// the peer, or is in its apply queues. A broken channel has lost a message, so it names a frame
// that never will be.
static inline uint64_t channel_last_frame(const struct channel *channel) {
    return channel->broken ? UINT64_MAX : channel->last_queued;
}

// Any worker.
static inline bool channel_has_acked(const struct channel *channel, uint64_t frame) {
    return channel->acked >= frame;
}

// Any worker.
static inline bool channel_has_room(const struct channel *channel, size_t backlog_bytes) {
    return channel->state == CHANNEL_LIVE && channel->backlog_bytes < backlog_bytes;
}

// channel_queue for bulk data, which has a window of its own so that other writes cannot starve it.
void channel_queue_bulk(struct channel *channel, const struct buf *messages);
bool channel_has_bulk_room(struct channel *channel);

// Acknowledges the frame being received in this turn, since its sender waits for that.
void channel_ack_now(struct channel *channel);

// Decides a fenced channel: CHANNEL_WAIVED or CHANNEL_FAILED.
void channel_settle(struct channel *channel, enum channel_state state);

// The rest is only for this folder.

// Makes a live channel CHANNEL_FENCED or CHANNEL_FAILED, and frees its buffers.
void channel_end(struct channel *channel, enum channel_state state);
// Moves the pending frames to `unacked`, and returns them.
struct bytes channel_seal(struct channel *channel);
struct bytes channel_unacked(const struct channel *channel);
// Returns false if the peer acknowledges what was never sent.
bool channel_take_ack(struct channel *channel, uint64_t ack);
