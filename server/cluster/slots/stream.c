// Paced copying of a slot's items.
#include "server/cluster/slots/stream.h"

#include "server/cluster/state.h"

// Clients' operations share the channel, and wait behind at most this much.
enum {
    WINDOW_BYTES = 256 * 1024,
    KEEP_BYTES = 2 * 1024 * 1024
};

static enum store_visit add_item(void *context, const struct store_key *key,
                                 const struct item *item) {
    const struct stream *stream = context;
    struct lane *lane = stream->channel->lane;
    struct record record = {stream->kind, *key, *item, item->version};
    if (item->version <= stream->fork) {
        record.item.value.size = 0;
    }
    codec_put_record(&lane->records, &record);
    tally_add(&lane->node->keys_sent, stream->kind == RECORD_COPIED);
    return STORE_KEEP;
}

bool stream_has_room(const struct channel *channel) {
    return !channel->broken && channel_has_room(channel, WINDOW_BYTES);
}

bool stream_items(const struct stream *stream, unsigned number, uint64_t *cursor,
                  int64_t *budget_bytes) {
    struct lane *lane = stream->channel->lane;
    while (*budget_bytes > 0 && stream_has_room(stream->channel)) {
        *cursor = store_slot_scan(lane->store, number, STORE_ALL_DATABASES, *cursor,
                                  STREAM_BEFORE_ANY_EXPIRY, add_item, (void *)stream);
        *budget_bytes -= (int64_t)lane->records.size + 1;
        channel_queue(stream->channel, &lane->records);
        buf_reset(&lane->records, KEEP_BYTES);
        if (!*cursor) {
            return true;
        }
    }
    return false;
}
