// Paced copying of a slot's items.
#include "server/cluster/slots/stream.h"

#include "server/cluster/state.h"

// Clients' operations share the channel, and wait behind at most this much.
enum {
    WINDOW_BYTES = 256 * 1024,
    KEEP_BYTES = 2 * 1024 * 1024
};

struct pass {
    const struct stream *stream;
    int64_t budget_bytes;
};

static void send_records(struct pass *pass) {
    struct channel *channel = pass->stream->channel;
    struct buf *records = &channel->lane->records;
    pass->budget_bytes -= (int64_t)records->size + 1;
    channel->streamed_bytes += records->size;
    channel_queue(channel, records);
    channel->streamed_mark = channel_mark(channel);
    buf_reset(records, KEEP_BYTES);
}

static enum store_visit add_item(void *context, const struct store_key *key,
                                 const struct item *item) {
    struct pass *pass = context;
    const struct stream *stream = pass->stream;
    struct cluster_worker *lane = stream->channel->lane;
    struct peer_record record = {stream->kind, *key, *item, item->version};
    if (item->version <= stream->fork) {
        record.item.value.size = 0;
    }
    codec_put_record(&lane->records, &record);
    tally_add(&lane->node->keys_sent, stream->kind == RECORD_COPIED);
    // Several of the largest values would not fit one frame.
    if (lane->records.size >= WINDOW_BYTES) {
        send_records(pass);
    }
    return STORE_KEEP;
}

// The window counts copying alone, so that clients' writes cannot starve it.
static bool has_room(struct channel *channel) {
    if (channel_reached(channel, channel->streamed_mark)) {
        channel->streamed_bytes = 0;
    }
    return !channel->broken && channel->streamed_bytes < WINDOW_BYTES;
}

bool stream_items(const struct stream *stream, unsigned number, uint64_t *cursor,
                  int64_t *budget_bytes) {
    struct store *store = stream->channel->lane->store;
    struct pass pass = {stream, *budget_bytes};
    bool done = false;
    while (!done && pass.budget_bytes > 0 && has_room(stream->channel)) {
        *cursor = store_slot_scan(store, number, STORE_ALL_DATABASES, *cursor,
                                  STREAM_BEFORE_ANY_EXPIRY, add_item, &pass);
        send_records(&pass);
        done = !*cursor;
    }
    *budget_bytes = pass.budget_bytes;
    return done;
}
