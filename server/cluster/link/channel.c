// A channel's outgoing frames, from being written to being acknowledged.
#include "server/cluster/link/channel.h"

#include "common/util.h"
#include "common/wire.h"
#include "server/cluster/state.h"

#include <endian.h>

enum {
    FRAME_FULL_BYTES = 128 * 1024, // a frame takes no further message once it is this large
    KEEP_BYTES = 1024 * 1024,
    NUMBER_OFFSET = FRAME_LENGTH_BYTES,
    ACK_OFFSET = NUMBER_OFFSET + 9,
};

static void put_fixed_field(uint8_t *at, enum frame_field field, uint64_t value) {
    *at = (uint8_t)(field << 3 | WIRE_FIXED64);
    value = htole64(value);
    memcpy(at + 1, &value, sizeof value);
}

void frame_put_header(uint8_t *frame, size_t size, uint64_t number, uint64_t ack) {
    uint32_t length = htole32((uint32_t)(size - FRAME_LENGTH_BYTES));
    memcpy(frame, &length, sizeof length);
    put_fixed_field(frame + NUMBER_OFFSET, FRAME_NUMBER, number);
    put_fixed_field(frame + ACK_OFFSET, FRAME_ACK, ack);
}

size_t frame_size(const uint8_t *frame) {
    uint32_t length = 0;
    memcpy(&length, frame, sizeof length);
    return (size_t)le32toh(length) + FRAME_LENGTH_BYTES;
}

void frame_put_message(struct buf *output, enum frame_field field,
                       const ProtobufCMessage *message) {
    size_t size = protobuf_c_message_get_packed_size(message);
    uint8_t *at = buf_reserve(output, size + WIRE_FIELD_MAX_BYTES);
    if (at) {
        at = wire_put_header(at, field, size);
        output->size = (size_t)(at - output->data) + protobuf_c_message_pack(message, at);
    }
}

struct channel *channel_new(struct cluster_worker *lane, uint64_t peer_id, unsigned number) {
    struct channel *channel = must_calloc(1, sizeof *channel);
    channel->references = 1;
    channel->lane = lane;
    channel->peer_id = peer_id;
    channel->number = number;
    channel->member = -1;
    channel->session = ++lane->last_session;
    channel->locked = number == 0 && lane->node->config.worker_count > 1;
    channel->ack_due_ms = INT64_MAX;
    channel->flights.oldest_id = channel->flights.next_id = 1;
    pthread_mutex_init(&channel->lock, NULL);
    return channel;
}

struct channel *channel_retain(struct channel *channel) {
    atomic_fetch_add_explicit(&channel->references, 1, memory_order_relaxed);
    return channel;
}

static void lock(struct channel *channel) {
    if (channel->locked) {
        pthread_mutex_lock(&channel->lock);
    }
}

static void unlock(struct channel *channel) {
    if (channel->locked) {
        pthread_mutex_unlock(&channel->lock);
    }
}

void channel_discard(struct channel *channel) {
    lock(channel);
    channel->broken = true;
    buf_free(&channel->pending);
    unlock(channel);
    buf_free(&channel->unacked);
    channel->unacked_start = 0;
}

void channel_release(struct channel *channel) {
    if (channel && atomic_fetch_sub(&channel->references, 1) == 1) {
        channel_discard(channel);
        pthread_mutex_destroy(&channel->lock);
        free(channel->flights.ops);
        free(channel->bounced_ids);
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

uint8_t *channel_reserve(struct channel *channel, size_t size) {
    struct buf *pending = &channel->pending;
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

void channel_commit(struct channel *channel, const uint8_t *end) {
    size_t size = (size_t)(end - channel->pending.data);
    set_backlog(channel, channel->backlog_bytes + size - channel->pending.size);
    channel->pending.size = size;
    unlock(channel);
}

void channel_queue(struct channel *channel, const struct buf *messages) {
    if (!messages->size && !messages->failed) {
        return;
    }
    uint8_t *at = messages->failed ? NULL : channel_reserve(channel, messages->size);
    if (!at) {
        channel->broken = true;
        return;
    }
    memcpy(at, messages->data, messages->size);
    atomic_store_explicit(&channel->last_queued, channel->last_number, memory_order_release);
    channel_commit(channel, at + messages->size);
}

void channel_queue_control(struct channel *channel, const Ringcache__Peer__Control *control) {
    struct buf message = {0};
    frame_put_message(&message, FRAME_CONTROL, &control->base);
    channel_queue(channel, &message);
    buf_free(&message);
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
    channel->lane->acks_moved = true;
    channel->unacked_start = start;
    if (start >= unacked->size - start) {
        buf_consume(unacked, start);
        channel->unacked_start = 0;
    }
    if (!unacked->size) {
        buf_reset(unacked, KEEP_BYTES);
    }
    return true;
}
