// A session with a peer: messages arrive once and in order, over as many links as it takes.
//
// Each pair of nodes has one channel per worker thread of the larger. Channel 0 also carries the
// copies and the rounds. A channel ends when either node agrees to a round without the other, and
// that is what fences a deposed owner: nothing that it sends is acknowledged again.
//
// A channel belongs to one lane. Any lane may use the functions marked "shared".
#pragma once

#include "server/cluster/link/clock_gap.h"
#include "server/cluster/link/codec.h"

#include "peer.pb-c.h"

#include <pthread.h>
#include <stdatomic.h>

enum {
    // A length, then Frame.number and Frame.ack at their full width.
    FRAME_LENGTH_BYTES = 4,
    FRAME_HEADER_BYTES = FRAME_LENGTH_BYTES + 9 + 9,
    // Above the largest value together with the largest transaction.
    FRAME_MAX_BYTES = 1280 * 1024 * 1024,
    // With this much unacknowledged, a channel takes no new operations or writes.
    CHANNEL_BACKLOG_BYTES = 16 * 1024 * 1024,
};

// What becomes of the writes that wait for a channel's acknowledgement.
enum channel_fate {
    CHANNEL_LIVE,
    CHANNEL_ENDED,   // they wait for the round that ended it to finish
    CHANNEL_EXCUSED, // the peer is out of the cluster, so they succeed without it
    CHANNEL_FAILED,  // their outcome is unknown
};

// Operations sent and not yet answered, in a ring indexed by id.
struct flights {
    struct op **ops;
    size_t capacity;
    uint64_t oldest_id, next_id;
    size_t most_room_bytes; // of any one, since there were none
};

struct channel {
    atomic_uint references;
    struct cluster_worker *lane;
    uint64_t peer_id;
    unsigned number;
    int member; // the peer's index in the lane's view, or -1: then the channel is paused
    uint64_t session, peer_session;
    _Atomic enum channel_fate fate;
    atomic_bool broken; // a message was lost or malformed, so the session must start afresh

    // Frames being written.
    bool locked; // other workers write too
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
    atomic_size_t backlog_bytes;

    uint64_t received;
    size_t untold_bytes;
    int64_t ack_due_ms;
    struct clock_gap clock_gap;

    struct link *link;    // open, or NULL
    struct link *dialing; // not yet answered, or NULL
    unsigned dial_failures;
    unsigned silences; // links given up since the last numbered frame came
    int64_t dial_ms;   // when to dial, or when to give `dialing` up
    int64_t quiet_since_ms, spoke_ms, pulsed_ms;

    // Copying of slots that is in flight, until the mark is reached.
    size_t streamed_bytes;
    uint64_t streamed_mark;

    struct flights flights;
    uint64_t *bounced_ids; // a ring of bits, for Op.back
};

struct channel *channel_new(struct cluster_worker *lane, uint64_t peer_id, unsigned number);

// Shared.
struct channel *channel_retain(struct channel *channel);
void channel_release(struct channel *channel); // accepts NULL

// Shared. Returns room for messages in the current frame, to be closed with channel_commit.
// Returns NULL if there is none.
uint8_t *channel_reserve(struct channel *channel, size_t size);
void channel_commit(struct channel *channel, const uint8_t *end);

// Shared. These queue a message that must not be lost: if it cannot be queued, the channel breaks.
void channel_queue(struct channel *channel, const struct buf *messages);
void channel_queue_control(struct channel *channel, const Ringcache__Peer__Control *control);

// Shared. All from channel_queue so far has taken effect at the peer once this number is
// acknowledged.
static inline uint64_t channel_mark(const struct channel *channel) {
    // A broken channel has lost a message, and never reaches the mark.
    return channel->broken ? UINT64_MAX : channel->last_queued;
}

static inline bool channel_reached(const struct channel *channel, uint64_t mark) {
    return channel->acked >= mark;
}

// Shared.
static inline bool channel_has_room(const struct channel *channel, size_t backlog_bytes) {
    return channel->fate == CHANNEL_LIVE && channel->backlog_bytes < backlog_bytes;
}

// Moves the pending frames to `unacked`, and returns them.
struct bytes channel_seal(struct channel *channel);
struct bytes channel_unacked(const struct channel *channel);
// Returns false if the peer acknowledges what was never sent.
bool channel_take_ack(struct channel *channel, uint64_t ack);
// Frees the buffers of a channel that has ended.
void channel_discard(struct channel *channel);

// Writes the header of a frame that has `size` bytes with it.
void frame_put_header(uint8_t *frame, size_t size, uint64_t number, uint64_t ack);
// The size of a frame with its length, from its first FRAME_LENGTH_BYTES.
size_t frame_size(const uint8_t *frame);
// Appends a protobuf-c message as a field of a frame.
void frame_put_message(struct buf *output, enum frame_field field, const ProtobufCMessage *message);
