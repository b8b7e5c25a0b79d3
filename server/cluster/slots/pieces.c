// Cuts objects into pieces, and paces them.
#include "server/cluster/slots/pieces.h"

#include "common/util.h"

#include <assert.h>

enum {
    PIECE_BYTES = 32 * 1024,
    TURN_BYTES = 64 * 1024,
};

struct stream {
    struct stream *next;
    struct channel *channel;   // a reference
    struct peer_record record; // its object is a clone, and its key is `key_bytes`
    uint64_t id, piece_count, cursor;
    uint8_t key_bytes[];
};

// Returns true with the last piece. If memory runs out, that is an empty one.
static bool put_piece(struct buf *output, struct stream *stream, size_t piece_bytes) {
    struct peer_record piece = stream->record;
    struct buf image = {0};
    bool is_last = !piece.item.object ||
                   object_write_image(piece.item.object, &stream->cursor, piece_bytes, &image) ||
                   image.failed;
    piece.kind = RECORD_PIECE;
    piece.item.value = image.failed ? bytes_of(NULL, 0) : buf_bytes(&image);
    piece.count = stream->piece_count++;
    piece.bytes = stream->id;
    piece.room = stream->record.kind | (is_last ? PIECE_IS_LAST : 0) |
                 (stream->record.count ? PIECE_IS_UNADMITTED : 0);
    peer_record_put(output, &piece);
    buf_free(&image);
    return is_last;
}

void pieces_put_whole(struct buf *output, const struct peer_record *record) {
    bool is_last = put_piece(output, &(struct stream){.record = *record}, SIZE_MAX / 2);
    assert(is_last);
}

void outbox_put(struct outbox *outbox, struct channel *channel, struct buf *output,
                const struct peer_record *record) {
    if (!record->item.object) {
        peer_record_put(output, record);
        return;
    }
    struct stream first = {.record = *record, .id = ++outbox->last_id};
    if (put_piece(output, &first, PIECE_BYTES)) {
        return;
    }
    struct bytes key = record->key.bytes;
    struct stream *stream = must_calloc(1, sizeof *stream + key.size);
    *stream = first;
    stream->channel = channel_retain(channel);
    stream->record.item.object = object_clone(record->item.object);
    stream->record.key.bytes.data = key.size ? memcpy(stream->key_bytes, key.data, key.size) : NULL;
    stream->next = outbox->streams;
    outbox->streams = stream;
}

void outbox_send(struct outbox *outbox, struct channel *channel, const struct peer_record *record) {
    struct buf message = {0};
    outbox_put(outbox, channel, &message, record);
    channel_queue(channel, &message);
    buf_free(&message);
}

static bool is_for(const struct stream *stream, const struct channel *channel, unsigned number) {
    return stream->channel == channel && stream->record.key.slot == number;
}

bool outbox_has(const struct outbox *outbox, const struct channel *channel, unsigned number) {
    const struct stream *stream = outbox->streams;
    while (stream && !is_for(stream, channel, number)) {
        stream = stream->next;
    }
    return stream != NULL;
}

size_t outbox_bytes(const struct outbox *outbox, const struct channel *channel) {
    size_t bytes = 0;
    for (const struct stream *stream = outbox->streams; stream; stream = stream->next) {
        bytes += stream->channel == channel ? object_bytes(stream->record.item.object) : 0;
    }
    return bytes;
}

static void end_stream(struct stream **place, struct store *store) {
    struct stream *stream = *place;
    *place = stream->next;
    channel_release(stream->channel);
    store_free_object(store, stream->record.item.object);
    free(stream);
}

static size_t send_piece(struct stream **place, struct store *store) {
    struct buf message = {0};
    bool is_last = put_piece(&message, *place, PIECE_BYTES);
    size_t size = message.size;
    channel_queue_bulk((*place)->channel, &message);
    buf_free(&message);
    if (is_last) {
        end_stream(place, store);
    }
    return size;
}

size_t outbox_send_piece(struct outbox *outbox, struct store *store, const struct channel *channel,
                         unsigned number) {
    struct stream **place = &outbox->streams;
    while (!is_for(*place, channel, number)) {
        place = &(*place)->next;
    }
    return send_piece(place, store);
}

void outbox_tick(struct outbox *outbox, struct store *store, struct turn *turn) {
    size_t sent_bytes = 0;
    for (struct stream **place = &outbox->streams; *place;) {
        if ((*place)->channel->state != CHANNEL_LIVE) {
            end_stream(place, store);
        } else if (!channel_has_bulk_room((*place)->channel)) {
            place = &(*place)->next; // its acknowledgement brings another turn
        } else if (sent_bytes >= TURN_BYTES) {
            turn_due(turn, turn->now_ms);
            return;
        } else {
            sent_bytes += send_piece(place, store) + 1;
        }
    }
}

void outbox_free(struct outbox *outbox, struct store *store) {
    while (outbox->streams) {
        end_stream(&outbox->streams, store);
    }
}
