// Encodes and decodes Op and Result. The field numbers are those of peer.proto.
#include "server/cluster/route/codec.h"

#include "server/cluster/slots/record.h"

uint8_t *codec_put_op(uint8_t *at, const struct op *op, struct op_envelope envelope) {
    struct message_length length;
    at = message_open(at, FRAME_OP, op->key.bytes.size + op->value.size, &length);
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
    if (envelope.sequence) {
        at = wire_put_number(at, 16, envelope.sequence);
        at = wire_put_number(at, 17, envelope.sequence - envelope.watermark);
        at = wire_put_number(at, 18, envelope.round);
    }
    at = wire_put_number(at, 19, envelope.hints);
    at = wire_put_fixed64(at, 20, op->hold);
    at = wire_put_number(at, 21, op->version_is_cas);
    at = wire_put_fixed64(at, 22, op->new_cas);
    at = wire_put_fixed64(at, 23, op->origin);
    return message_close(length, at);
}

bool codec_get_op(struct bytes input, struct op *op, struct op_envelope *envelope) {
    struct message_fields fields;
    bool valid = message_read(input, 4, &fields);
    const uint64_t *numbers = fields.numbers;
    *envelope = (struct op_envelope){
        .id = numbers[1],
        .room_bytes = numbers[13],
        .back = (uint32_t)numbers[14],
        .hints = (uint32_t)numbers[19],
        .sequence = numbers[16],
        .watermark = numbers[17] <= numbers[16] ? numbers[16] - numbers[17] : 0,
        .round = (uint32_t)numbers[18],
    };
    op->value = fields.second;
    op->kind = (enum op_kind)numbers[2];
    op->options = (uint32_t)numbers[7];
    op->flags = (uint32_t)numbers[8];
    op->version = numbers[9];
    op->expire_ms = (int64_t)numbers[10];
    op->number = (int64_t)numbers[11];
    op->extra = (int64_t)numbers[12];
    op->group_rest = (uint32_t)numbers[15];
    op->hold = numbers[20];
    op->version_is_cas = numbers[21];
    op->new_cas = numbers[22];
    op->origin = numbers[23];
    op->result = (struct op_result){0};
    op->flow = NULL;
    op->limit_bytes = 0;
    op->done = false;
    return peer_key_read(&op->key, fields.first, numbers[3], numbers[6]) && valid;
}

uint8_t *codec_put_result(uint8_t *at, const struct op_result *result,
                          struct result_envelope envelope) {
    struct message_length length;
    at = message_open(at, FRAME_RESULT, result->value.size, &length);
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
    return message_close(length, at);
}

bool codec_get_result(struct bytes input, struct op_result *result,
                      struct result_envelope *envelope) {
    struct message_fields fields;
    bool valid = message_read(input, 3, &fields);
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
