// Writes and reads the header of a frame.
#include "server/cluster/link/frame.h"

#include <endian.h>

enum {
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
