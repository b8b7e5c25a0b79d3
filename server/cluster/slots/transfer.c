// Paced copying of a slot's items.
#include "server/cluster/slots/transfer.h"

enum {
    KEEP_BYTES = 2 * 1024 * 1024
};

// A cursor that no scan gives: every item has been sent, or is on its way in pieces.
static const uint64_t AT_END = UINT64_MAX;

struct pass {
    const struct transfer *transfer;
    int64_t budget_bytes;
};

static void send_records(struct pass *pass) {
    struct buf *records = &pass->transfer->replicator->records;
    pass->budget_bytes -= (int64_t)records->size + 1; // an empty step costs something too
    channel_queue_bulk(pass->transfer->channel, records);
    buf_reset(records, KEEP_BYTES);
}

static enum store_visit add_item(void *context, const struct store_key *key,
                                 const struct item *item) {
    struct pass *pass = context;
    const struct transfer *transfer = pass->transfer;
    struct replicator *replicator = transfer->replicator;
    struct peer_record record = {
        .kind = transfer->kind, .key = *key, .item = *item, .slot_version = item->version};
    if (item->version <= transfer->fork) {
        record.item.value.size = 0;
        record.item.object = NULL;
    }
    // An owner of release 0.1 skips the pieces, and must not keep an older item of that key.
    if (record.item.object && transfer->kind == RECORD_DONATED && replicator->slots->is_upgrading) {
        lineage_add_tombstone(&replicator->slots->all[key->slot].lineage, key, item->version);
    }
    outbox_put(&replicator->slots->outbox, transfer->channel, &replicator->records, &record);
    tally_add(&replicator->slots->keys_sent, transfer->kind == RECORD_COPIED);
    // Several of the largest values would not fit one frame.
    if (replicator->records.size >= CHANNEL_BULK_WINDOW_BYTES) {
        send_records(pass);
    }
    return STORE_KEEP;
}

struct receipt_pass {
    struct buf *records;
    unsigned number;
    bool with_outcomes;
};

static void add_receipt(void *context, const struct receipt *receipt) {
    const struct receipt_pass *pass = context;
    struct peer_record record = {.kind = RECORD_RECEIPT,
                                 .key = {.slot = (uint16_t)pass->number},
                                 .item = {.value = receipt->outcome, .expire_ms = receipt->ran_ms},
                                 .write = receipt->id};
    record.item.value.size = pass->with_outcomes ? record.item.value.size : 0;
    peer_record_put(pass->records, &record);
}

void transfer_receipts(struct replicator *replicator, struct channel *channel, unsigned number,
                       bool with_outcomes) {
    struct receipt_pass pass = {&replicator->records, number, with_outcomes};
    receipts_visit(&replicator->slots->receipts, number, replicator->turn->now_ms, add_receipt,
                   &pass);
    channel_queue(channel, &replicator->records);
    buf_reset(&replicator->records, KEEP_BYTES);
}

bool transfer_items(const struct transfer *transfer, unsigned number, uint64_t *cursor,
                    int64_t *budget_bytes) {
    struct store *store = transfer->replicator->slots->store;
    struct pass pass = {transfer, *budget_bytes};
    struct outbox *outbox = &transfer->replicator->slots->outbox;
    bool has_pieces = outbox_has(outbox, transfer->channel, number);
    while ((has_pieces || *cursor != AT_END) && pass.budget_bytes > 0 &&
           channel_has_bulk_room(transfer->channel)) {
        if (has_pieces) {
            pass.budget_bytes -=
                (int64_t)outbox_send_piece(outbox, store, transfer->channel, number) + 1;
        } else {
            *cursor = store_slot_scan(store, number, STORE_ALL_DATABASES & ~transfer->skipped_dbs,
                                      *cursor, BEFORE_ANY_EXPIRY, add_item, &pass);
            *cursor = *cursor ? *cursor : AT_END;
            send_records(&pass);
        }
        has_pieces = outbox_has(outbox, transfer->channel, number);
    }
    *budget_bytes = pass.budget_bytes;
    return *cursor == AT_END && !has_pieces;
}
