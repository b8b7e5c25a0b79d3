// One pass over the store. Each item goes into a block of its rank, and the header lists the blocks
// by rank, so that a node with less memory loads the best first.
#include "server/cluster/save/writer.h"

#include "common/util.h"
#include "server/cluster/slots/hold_changes.h"
#include "server/cluster/slots/transfer.h"

enum {
    BLOCK_BYTES = 128 * 1024, // and one record more
    PIECE_BYTES = 32 * 1024,
    HEAT_RANKS = STORE_MAX_HEAT + 2, // one for each heat, and one for probation
    RANKS = 4 * HEAT_RANKS,
};

struct writer {
    struct slots *slots;
    int64_t unix_skew_ms;
    save_write *write;
    void *context;
    uint64_t offset;
    bool failed;
    struct buf blocks[RANKS]; // being filled
    struct buf places[RANKS]; // of those written, as Ringcache__Save__Block
};

static void write_out(struct writer *writer, struct buf *bytes) {
    writer->failed =
        writer->failed || bytes->failed || !writer->write(writer->context, buf_bytes(bytes));
    writer->offset += bytes->size;
    buf_reset(bytes, 4 * BLOCK_BYTES);
}

static void end_block(struct writer *writer, unsigned rank) {
    struct buf *block = &writer->blocks[rank];
    Ringcache__Save__Block place = RINGCACHE__SAVE__BLOCK__INIT;
    place.offset = writer->offset;
    place.size = block->size;
    place.checksum = save_checksum(buf_bytes(block));
    if (block->size || block->failed) {
        buf_append(&writer->places[rank], &place, sizeof place);
        writer->failed |= writer->places[rank].failed;
        write_out(writer, block);
    }
}

static void add_record(struct writer *writer, unsigned rank, const struct peer_record *record) {
    peer_record_put(&writer->blocks[rank], record);
    if (writer->blocks[rank].size >= BLOCK_BYTES) {
        end_block(writer, rank);
    }
}

static void add_pieces(struct writer *writer, unsigned rank, struct peer_record record) {
    struct buf piece = {0};
    record.kind = RECORD_PIECE;
    uint64_t cursor = 0;
    for (bool is_last = false; !is_last && !writer->failed; record.count++) {
        is_last = object_write_image(record.item.object, &cursor, PIECE_BYTES, &piece);
        writer->failed = piece.failed;
        record.item.value = buf_bytes(&piece);
        record.room = RECORD_COPIED | (is_last ? PIECE_IS_LAST : 0);
        add_record(writer, rank, &record);
        buf_reset(&piece, BLOCK_BYTES);
    }
    buf_free(&piece);
}

// 0 is the best. Keys come before copies; among either, pinned items come before the others; and
// among those the hottest come first, with unread items on probation last.
static unsigned rank_of(const struct slots *slots, unsigned number, const struct item *item) {
    unsigned kind = 2U * (slot_role(slots, number) != SLOT_OWNER) +
                    !store_pins(slots->config->eviction, item->expire_ms);
    return kind * HEAT_RANKS + STORE_MAX_HEAT - item->heat + (!item->heat && !item->proven);
}

static int64_t unix_time(const struct writer *writer, int64_t at_ms) {
    if (!at_ms) {
        return 0;
    }
    int64_t unix_ms = 0;
    return __builtin_add_overflow(at_ms, writer->unix_skew_ms, &unix_ms) ? INT64_MAX
                                                                         : MAX_OF(unix_ms, 1);
}

static enum store_visit add_item(void *context, const struct store_key *key,
                                 const struct item *item) {
    struct writer *writer = context;
    struct peer_record record = {
        .kind = RECORD_COPIED, .key = *key, .item = *item, .slot_version = item->version};
    record.item.expire_ms = unix_time(writer, item->expire_ms);
    unsigned rank = rank_of(writer->slots, key->slot, item);
    if (item->object) {
        add_pieces(writer, rank, record);
    } else {
        add_record(writer, rank, &record);
    }
    return STORE_KEEP;
}

struct slot_message {
    Ringcache__Save__Slot message;
    struct lineage_message lineage;
};

static void add_slot(struct writer *writer, unsigned number, struct slot_message *out) {
    struct slots *slots = writer->slots;
    const struct slot *slot = &slots->all[number];
    store_lock(slots->store, number);
    holds_abandon(slots, number); // their transactions will never end
    uint64_t cursor = 0;
    do {
        cursor = store_slot_scan(slots->store, number, STORE_ALL_DATABASES, cursor,
                                 BEFORE_ANY_EXPIRY, add_item, writer);
    } while (cursor && !writer->failed);
    store_unlock(slots->store, number);

    lineage_to_message(&slot->lineage, &out->lineage);
    out->lineage.message.flush_at_ms = unix_time(writer, slot->lineage.flush_at_ms);
    ringcache__save__slot__init(&out->message);
    out->message.number = number;
    out->message.is_owner = slot_role(slots, number) == SLOT_OWNER;
    out->message.lack = slot->lack == LACK_PINNED ? SAVE_LACKS_PINNED
                        : slot->lack              ? SAVE_LACKS_EVICTABLE
                                                  : SAVE_LACKS_NONE;
    out->message.lineage = &out->lineage.message;
}

static void list_blocks(struct writer *writer, save_header *header) {
    for (unsigned rank = 0; rank < RANKS; rank++) {
        end_block(writer, rank);
        Ringcache__Save__Block *places = (Ringcache__Save__Block *)writer->places[rank].data;
        size_t count = writer->places[rank].size / sizeof *places;
        header->blocks =
            must_realloc(header->blocks, (header->n_blocks + count + 1) * sizeof(void *));
        for (size_t i = 0; i < count; i++) {
            header->blocks[header->n_blocks++] = &places[i];
        }
    }
}

bool save_write_all(struct slots *slots, save_header header, const struct save_setting *setting,
                    save_write *write, void *context) {
    struct writer writer = {slots, setting->unix_skew_ms, write, .context = context};
    struct buf frame = {0};
    save_put_preamble(&frame);
    write_out(&writer, &frame);

    struct slot_message *messages = must_calloc(slots->held, sizeof *messages);
    header.slots = must_calloc(slots->held, sizeof(void *));
    for (unsigned number = 0; number < slots->config->slot_count && !writer.failed; number++) {
        // One that has never changed may as well start empty again.
        if (slot_role(slots, number) >= SLOT_COPY && slots->all[number].lineage.version) {
            add_slot(&writer, number, &messages[header.n_slots]);
            header.slots[header.n_slots] = &messages[header.n_slots].message;
            header.n_slots++;
        }
    }
    list_blocks(&writer, &header);
    header.cluster = (char *)setting->cluster;
    header.release = RINGCACHE_VERSION;
    header.saved_ms = setting->unix_ms;
    save_put_header(&frame, &header);
    write_out(&writer, &frame);

    for (unsigned rank = 0; rank < RANKS; rank++) {
        buf_free(&writer.blocks[rank]);
        buf_free(&writer.places[rank]);
    }
    buf_free(&frame);
    free(header.blocks);
    free(header.slots);
    free(messages);
    return !writer.failed;
}
