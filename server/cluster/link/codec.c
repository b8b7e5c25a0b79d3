// Encodes and decodes Op, Result and Record. The field numbers are those of peer.proto.
#include "server/cluster/link/codec.h"

#include "common/wire.h"

// A message's length comes before it, so it gets a place wide enough for the most that it can be.
struct envelope {
    uint8_t *length;
    size_t width;
};

static uint8_t *open_message(uint8_t *at, enum frame_field field, size_t payload_bytes,
                             struct envelope *envelope) {
    *at = (uint8_t)(field << 3 | WIRE_BYTES);
    *envelope = (struct envelope){at + 1, wire_varint_size(payload_bytes + CODEC_OVERHEAD_BYTES)};
    return envelope->length + envelope->width;
}

static uint8_t *close_message(struct envelope envelope, uint8_t *end) {
    size_t size = (size_t)(end - envelope.length) - envelope.width;
    for (size_t i = 0; i + 1 < envelope.width; i++, size >>= 7) {
        envelope.length[i] = (uint8_t)(size | 0x80);
    }
    envelope.length[envelope.width - 1] = (uint8_t)size;
    return end;
}

static bool set_place(struct store_key *key, uint64_t slot, uint64_t db) {
    key->slot = (uint16_t)slot;
    key->db = (uint8_t)db;
    return slot <= UINT16_MAX && db < STORE_DATABASES && key->bytes.size <= STORE_MAX_KEY_BYTES;
}

uint8_t *codec_put_op(uint8_t *at, const struct op *op, struct op_envelope envelope) {
    struct envelope message;
    at = open_message(at, FRAME_OP, op->key.bytes.size + op->value.size, &message);
    at = wire_put_number(at, 1, envelope.id);
    at = wire_put_number(at, 2, op->kind);
    at = wire_put_number(at, 3, op->key.slot);
    at = wire_put_bytes(at, 4, op->key.bytes);
    at = wire_put_bytes(at, 5, op->value);
    at = wire_put_number(at, 6, op->key.db);
    at = wire_put_number(at, 7, op->options);
    at = wire_put_number(at, 8, op->flags);
    at = wire_put_fixed64(at, 9, op->version);
    at = wire_put_number(at, 10, (uint64_t)op->expire_ms);
    at = wire_put_number(at, 11, (uint64_t)op->number);
    at = wire_put_number(at, 12, (uint64_t)op->extra);
    at = wire_put_number(at, 13, envelope.room_bytes);
    at = wire_put_number(at, 14, envelope.back);
    at = wire_put_number(at, 15, op->group_rest);
    return close_message(message, at);
}

// The fields of one message, by number. No message here has more than two of bytes.
struct fields {
    uint64_t numbers[16];
    struct bytes first, second;
};

static inline bool get_fields(struct bytes input, unsigned first_bytes, struct fields *fields) {
    *fields = (struct fields){0};
    struct wire_reader reader = wire_read(input);
    for (struct wire_field field; wire_next(&reader, &field);) {
        if (field.type != WIRE_BYTES) {
            fields->numbers[field.id < 16 ? field.id : 0] = field.number;
        } else if (field.id == first_bytes) {
            fields->first = field.bytes;
        } else if (field.id == first_bytes + 1) {
            fields->second = field.bytes;
        }
    }
    return !reader.failed;
}

bool codec_get_op(struct bytes input, struct op *op, struct op_envelope *envelope) {
    struct fields fields;
    bool valid = get_fields(input, 4, &fields);
    const uint64_t *numbers = fields.numbers;
    *envelope = (struct op_envelope){numbers[1], numbers[13], (uint32_t)numbers[14]};
    op->key.bytes = fields.first;
    op->value = fields.second;
    op->kind = (enum op_kind)numbers[2];
    op->options = (uint32_t)numbers[7];
    op->flags = (uint32_t)numbers[8];
    op->version = numbers[9];
    op->expire_ms = (int64_t)numbers[10];
    op->number = (int64_t)numbers[11];
    op->extra = (int64_t)numbers[12];
    op->group_rest = (uint32_t)numbers[15];
    op->result = (struct op_result){0};
    op->flow = NULL;
    op->limit_bytes = 0;
    return set_place(&op->key, numbers[3], numbers[6]) && valid;
}

uint8_t *codec_put_result(uint8_t *at, const struct op_result *result,
                          struct result_envelope envelope) {
    struct envelope message;
    at = open_message(at, FRAME_RESULT, result->value.size, &message);
    at = wire_put_number(at, 1, envelope.id);
    at = wire_put_number(at, 2, result->status);
    at = wire_put_bytes(at, 3, result->value);
    at = wire_put_fixed64(at, 4, result->version);
    at = wire_put_number(at, 5, (uint64_t)result->expire_ms);
    at = wire_put_number(at, 6, result->flags);
    at = wire_put_number(at, 7, result->bits);
    at = wire_put_number(at, 8, (uint64_t)result->number);
    at = wire_put_number(at, 9, envelope.bounce);
    at = wire_put_number(at, 10, envelope.index);
    return close_message(message, at);
}

bool codec_get_result(struct bytes input, struct op_result *result,
                      struct result_envelope *envelope) {
    struct fields fields;
    bool valid = get_fields(input, 3, &fields);
    const uint64_t *numbers = fields.numbers;
    *envelope =
        (struct result_envelope){numbers[1], (enum bounce)numbers[9], (uint32_t)numbers[10]};
    *result = (struct op_result){
        .status = (enum op_status)numbers[2],
        .value = fields.first,
        .version = numbers[4],
        .expire_ms = (int64_t)numbers[5],
        .flags = (uint32_t)numbers[6],
        .bits = (uint32_t)numbers[7],
        .number = (int64_t)numbers[8],
    };
    return valid;
}

void codec_put_record(struct buf *output, const struct peer_record *record) {
    const struct item *item = &record->item;
    size_t payload_bytes = record->key.bytes.size + item->value.size;
    uint8_t *at = buf_reserve(output, payload_bytes + CODEC_OVERHEAD_BYTES);
    if (!at) {
        return;
    }
    struct envelope message;
    at = open_message(at, FRAME_RECORD, payload_bytes, &message);
    at = wire_put_number(at, 1, record->kind);
    at = wire_put_number(at, 2, record->key.slot);
    at = wire_put_bytes(at, 3, record->key.bytes);
    at = wire_put_bytes(at, 4, item->value);
    at = wire_put_number(at, 5, record->key.db);
    at = wire_put_fixed64(at, 6, item->version);
    at = wire_put_fixed64(at, 7, record->stamp == item->version ? 0 : record->stamp);
    at = wire_put_number(at, 8, (uint64_t)item->expire_ms);
    at = wire_put_number(at, 9, item->flags);
    at = wire_put_number(at, 10, item->type);
    at = wire_put_number(at, 11, item->state);
    at = wire_put_number(at, 12, item->heat);
    output->size = (size_t)(close_message(message, at) - output->data);
}

bool codec_get_record(struct bytes input, struct peer_record *record) {
    struct fields fields;
    bool valid = get_fields(input, 3, &fields);
    const uint64_t *numbers = fields.numbers;
    record->kind = (enum record_kind)numbers[1];
    record->key.bytes = fields.first;
    record->stamp = numbers[7] ? numbers[7] : numbers[6];
    record->item = (struct item){
        .value = fields.second,
        .version = numbers[6],
        .expire_ms = (int64_t)numbers[8],
        .flags = (uint32_t)numbers[9],
        .type = numbers[10] & 7,
        .state = numbers[11] & 7,
        .heat = numbers[12] & 3,
    };
    return set_place(&record->key, numbers[2], numbers[5]) && valid && record->item.expire_ms >= 0;
}
