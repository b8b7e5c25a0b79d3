// A channel's outgoing frames, from being written to being acknowledged.
#include "server/cluster/link/channel.h"

#include "common/util.h"
#include "server/cluster/link/progress.h"

#include <assert.h>

enum {
    FRAME_FULL_BYTES = 128 * 1024, // a frame takes no further message once it is this large
    KEEP_BYTES = 1024 * 1024,
};

struct channel *channel_new(struct channels *set, uint64_t peer_id, unsigned number) {
    struct channel *channel = must_calloc(1, sizeof *channel);
    channel->references = 1;
    channel->set = set;
    channel->peer_id = peer_id;
    channel->number = number;
    channel->member = -1;
    channel->session = ++set->last_session;
    channel->shared = number == 0 && set->turn->config->worker_count > 1;
    channel->ack_due_ms = INT64_MAX;
    pthread_mutex_init(&channel->lock, NULL);
    return channel;
}

struct channel *channel_retain(struct channel *channel) {
    atomic_fetch_add_explicit(&channel->references, 1, memory_order_relaxed);
    return channel;
}

static void lock(struct channel *channel) {
    if (channel->shared) {
        pthread_mutex_lock(&channel->lock);
    }
}

static void unlock(struct channel *channel) {
    if (channel->shared) {
        pthread_mutex_unlock(&channel->lock);
    }
}

// Other workers may still hold references, and `broken` turns their writes away.
static void discard(struct channel *channel) {
    lock(channel);
    channel->broken = true;
    buf_free(&channel->pending);
    unlock(channel);
    buf_free(&channel->unacked);
    channel->unacked_start = 0;
}

static void set_state(struct channel *channel, enum channel_state state) {
    channel->state = state;
    channel->set->acks_changed = true;
}

void channel_end(struct channel *channel, enum channel_state state) {
    assert(channel->state == CHANNEL_LIVE && !channel->link && !channel->dialing);
    assert(state == CHANNEL_FENCED || state == CHANNEL_FAILED);
    set_state(channel, state);
    discard(channel);
}

void channel_settle(struct channel *channel, enum channel_state state) {
    assert(channel->state == CHANNEL_FENCED);
    assert(state == CHANNEL_WAIVED || state == CHANNEL_FAILED);
    set_state(channel, state);
}

void channel_release(struct channel *channel) {
    if (channel && atomic_fetch_sub(&channel->references, 1) == 1) {
        discard(channel);
        pthread_mutex_destroy(&channel->lock);
        free(channel);
    }
}

static void close_frame(struct channel *channel, uint64_t ack) {
    frame_put_header(channel->pending.data + channel->open_frame,
                     channel->pending.size - channel->open_frame, channel->last_number, ack);
}

// Only a holder of the lock changes the backlog, so it needs no atomic addition.
static void set_backlog(struct channel *channel, size_t size) {
    atomic_store_explicit(&channel->backlog_bytes, size, memory_order_relaxed);
}

uint8_t *channel_begin_write(struct channel *channel, size_t size) {
    struct buf *pending = &channel->pending;
    turn_note_bytes(channel->set->turn, size);
    lock(channel);
    if (channel->broken || size > FRAME_MAX_BYTES - 2 * FRAME_FULL_BYTES ||
        !buf_reserve(pending, size + FRAME_HEADER_BYTES)) {
        unlock(channel);
        return NULL;
    }
    if (!pending->size || pending->size - channel->open_frame >= FRAME_FULL_BYTES) {
        if (pending->size) {
            close_frame(channel, 0);
        }
        channel->open_frame = pending->size;
        pending->size += FRAME_HEADER_BYTES;
        set_backlog(channel, channel->backlog_bytes + FRAME_HEADER_BYTES);
        channel->last_number++;
        atomic_store_explicit(&channel->has_pending, true, memory_order_release);
    }
    return pending->data + pending->size;
}

void channel_end_write(struct channel *channel, const uint8_t *end) {
    size_t size = (size_t)(end - channel->pending.data);
    set_backlog(channel, channel->backlog_bytes + size - channel->pending.size);
    channel->pending.size = size;
    unlock(channel);
}

void channel_queue(struct channel *channel, const struct buf *messages) {
    if (!messages->size && !messages->failed) {
        return;
    }
    uint8_t *at = messages->failed ? NULL : channel_begin_write(channel, messages->size);
    if (!at) {
        channel->broken = true;
        return;
    }
    memcpy(at, messages->data, messages->size);
    atomic_store_explicit(&channel->last_queued, channel->last_number, memory_order_release);
    channel_end_write(channel, at + messages->size);
}

void channel_queue_coordination(struct channel *channel,
                                const Ringcache__Peer__Coordination *message) {
    struct buf packed = {0};
    frame_put_message(&packed, FRAME_COORDINATION, &message->base);
    channel_queue(channel, &packed);
    buf_free(&packed);
}

void channel_queue_bulk(struct channel *channel, const struct buf *messages) {
    channel->bulk_bytes += messages->size;
    channel_queue(channel, messages);
    channel->last_bulk_frame = channel_last_frame(channel);
}

bool channel_has_bulk_room(struct channel *channel) {
    if (channel_has_acked(channel, channel->last_bulk_frame)) {
        channel->bulk_bytes = 0;
    }
    return !channel->broken && channel->bulk_bytes < CHANNEL_BULK_WINDOW_BYTES;
}

void channel_ack_now(struct channel *channel) {
    channel->ack_due_ms = channel->set->turn->now_ms;
}

struct bytes channel_unacked(const struct channel *channel) {
    return bytes_after(buf_bytes(&channel->unacked), channel->unacked_start);
}

struct bytes channel_seal(struct channel *channel) {
    if (!channel->has_pending) {
        return bytes_of(NULL, 0);
    }
    lock(channel);
    size_t start = channel->unacked.size;
    close_frame(channel, channel->received);
    if (start) {
        buf_append_bytes(&channel->unacked, buf_bytes(&channel->pending));
    } else {
        // Nothing is unacknowledged, so the buffers can change places.
        struct buf spare = channel->unacked;
        channel->unacked = channel->pending;
        channel->unacked.failed = false;
        channel->pending = spare;
    }
    if (channel->unacked.failed) {
        channel->broken = true;
    }
    buf_reset(&channel->pending, KEEP_BYTES);
    atomic_store_explicit(&channel->has_pending, false, memory_order_relaxed);
    unlock(channel);
    return bytes_after(buf_bytes(&channel->unacked), start);
}

bool channel_take_ack(struct channel *channel, uint64_t ack) {
    uint64_t acked = channel->acked;
    if (ack <= acked) {
        return true;
    }
    struct buf *unacked = &channel->unacked;
    size_t start = channel->unacked_start;
    for (; acked < ack && start < unacked->size; acked++) {
        start += frame_size(unacked->data + start);
    }
    if (acked < ack) {
        return false;
    }
    lock(channel);
    set_backlog(channel, channel->backlog_bytes - (start - channel->unacked_start));
    unlock(channel);
    channel->acked = ack;
    progress_note_ack(channel);
    channel->set->acks_changed = true;
    channel->unacked_start = start;
    // Moving the rest only when it is the smaller part keeps the cost for each byte constant.
    if (start >= unacked->size - start) {
        buf_consume(unacked, start);
        channel->unacked_start = 0;
    }
    if (!unacked->size) {
        buf_reset(unacked, KEEP_BYTES);
    }
    return true;
}
