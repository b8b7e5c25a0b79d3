// The frames of peer.proto. To this layer a frame is a header, and messages that it does not read.
//
//   | length: 4 | number: 9 | ack: 9 | message | message | ...
#pragma once

#include "common/buf.h"
#include "common/wire.h"

#include <protobuf-c/protobuf-c.h>

enum {
    FRAME_LENGTH_BYTES = 4,
    // Frame.number and Frame.ack are written at their full width, so they can be filled in later.
    FRAME_HEADER_BYTES = FRAME_LENGTH_BYTES + 9 + 9,
    // Above the largest value together with the largest transaction.
    FRAME_MAX_BYTES = 1280 * 1024 * 1024,
};

enum frame_field {
    FRAME_NUMBER = 1,
    FRAME_ACK = 2,
    FRAME_HEARTBEAT = 3,
    FRAME_OP = 4,
    FRAME_RESULT = 5,
    FRAME_RECORD = 6,
    FRAME_COORDINATION = 7,
    FRAME_CHECK = 8,
    FRAME_WATERMARK = 9,
    FRAME_POST = 10,
};

// Writes the header of a frame that has `size` bytes with it.
void frame_put_header(uint8_t *frame, size_t size, uint64_t number, uint64_t ack);

// The size of a frame with its length, from its first FRAME_LENGTH_BYTES.
size_t frame_size(const uint8_t *frame);

// Appends a protobuf-c message as a field of a frame.
void frame_put_message(struct buf *output, enum frame_field field, const ProtobufCMessage *message);

// Reads the next field of a frame, but only if it is an `id`.
static inline bool frame_next_is(struct wire_reader *reader, enum frame_field id,
                                 struct bytes *input) {
    struct wire_field field;
    if (reader->at == reader->end || *reader->at != (id << 3 | WIRE_BYTES) ||
        !wire_next(reader, &field)) {
        return false;
    }
    *input = field.bytes;
    return true;
}
