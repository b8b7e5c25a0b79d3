// Encodes and decodes Record. The field numbers are those of peer.proto.
#include "server/cluster/slots/record.h"

void peer_record_put(struct buf *output, const struct peer_record *record) {
    const struct item *item = &record->item;
    size_t payload_bytes = record->key.bytes.size + item->value.size;
    uint8_t *at = buf_reserve(output, payload_bytes + MESSAGE_OVERHEAD_BYTES);
    if (!at) {
        return;
    }
    struct message_length length;
    at = message_open(at, FRAME_RECORD, payload_bytes, &length);
    at = wire_put_number(at, 1, record->kind);
    at = wire_put_number(at, 2, record->key.slot);
    at = wire_put_bytes(at, 3, record->key.bytes);
    at = wire_put_bytes(at, 4, item->value);
    at = wire_put_number(at, 5, record->key.db);
    at = wire_put_fixed64(at, 6, item->version);
    at = wire_put_fixed64(at, 7, record->slot_version == item->version ? 0 : record->slot_version);
    at = wire_put_number(at, 8, (uint64_t)item->expire_ms);
    at = wire_put_number(at, 9, item->flags);
    at = wire_put_number(at, 10, item->type);
    at = wire_put_number(at, 11, item->state);
    at = wire_put_number(at, 12, item->heat);
    at = wire_put_number(at, 16, item->proven);
    at = wire_put_fixed64(at, 21, item->cas);
    if (record->kind == RECORD_RECEIPT) {
        at = wire_put_fixed64(at, 13, record->write.writer);
        at = wire_put_number(at, 14, record->write.sequence);
        at = wire_put_number(at, 15, record->write.sequence - record->watermark);
    } else if (record->count | record->bytes | record->room | record->cost) {
        at = wire_put_number(at, 17, record->count);
        at = wire_put_number(at, 18, record->bytes);
        at = wire_put_number(at, 19, record->room);
        at = wire_put_number(at, 20, record->cost);
    }
    output->size = (size_t)(message_close(length, at) - output->data);
}

void peer_record_send(struct channel *channel, const struct peer_record *record) {
    struct buf message = {0};
    peer_record_put(&message, record);
    channel_queue(channel, &message);
    buf_free(&message);
}

bool peer_record_get(struct bytes input, struct peer_record *record) {
    struct message_fields fields;
    bool valid = message_read(input, 3, &fields);
    const uint64_t *numbers = fields.numbers;
    struct record_head head = peer_record_head(input);
    valid &= head.kind == numbers[1] && head.slot == numbers[2];
    record->kind = (enum record_kind)numbers[1];
    record->slot_version = numbers[7] ? numbers[7] : numbers[6];
    record->write = (struct write_id){numbers[13], numbers[14]};
    record->watermark = numbers[15] <= numbers[14] ? numbers[14] - numbers[15] : 0;
    record->count = numbers[17];
    record->bytes = numbers[18];
    record->room = numbers[19];
    record->cost = numbers[20];
    record->item = (struct item){
        .value = fields.second,
        .version = numbers[6],
        .cas = numbers[10] & 7 ? 0 : numbers[21],
        .expire_ms = (int64_t)numbers[8],
        .flags = (uint32_t)numbers[9],
        .type = numbers[10] & 7,
        .state = numbers[11] & 7,
        .heat = numbers[12] & 3,
        .proven = numbers[16],
    };
    return peer_key_read(&record->key, fields.first, numbers[2], numbers[5]) && valid &&
           record->item.expire_ms >= 0;
}
