// Writes and reads, with no allocation, the flat messages that are sent once for each request.
// The layers above say which fields those have.
#pragma once

#include "server/cluster/link/frame.h"

enum {
    // The most that a message takes in a frame, apart from its key and value.
    MESSAGE_OVERHEAD_BYTES = 204,
    MESSAGE_FIELDS = 24,
};

// A message's length comes before it, so it gets a place wide enough for the most that it can be.
struct message_length {
    uint8_t *at;
    size_t width;
};

// Returns where the message's fields go.
static inline uint8_t *message_open(uint8_t *at, enum frame_field field, size_t payload_bytes,
                                    struct message_length *length) {
    *at = (uint8_t)(field << 3 | WIRE_BYTES);
    *length =
        (struct message_length){at + 1, wire_varint_size(payload_bytes + MESSAGE_OVERHEAD_BYTES)};
    return length->at + length->width;
}

// Returns `end`.
static inline uint8_t *message_close(struct message_length length, uint8_t *end) {
    size_t size = (size_t)(end - length.at) - length.width;
    for (size_t i = 0; i + 1 < length.width; i++, size >>= 7) {
        length.at[i] = (uint8_t)(size | 0x80);
    }
    length.at[length.width - 1] = (uint8_t)size;
    return end;
}

// The fields of one message. Its two fields of bytes, if it has two, have adjacent numbers.
struct message_fields {
    uint64_t numbers[MESSAGE_FIELDS]; // by field number; unknown fields land on 0, which is unused
    struct bytes first, second;
};

// `first_bytes` is the number of the first field of bytes. The result points into the input.
// Returns false for malformed input.
static inline bool message_read(struct bytes input, unsigned first_bytes,
                                struct message_fields *fields) {
    *fields = (struct message_fields){0};
    struct wire_reader reader = wire_read(input);
    for (struct wire_field field; wire_next(&reader, &field);) {
        if (field.type != WIRE_BYTES) {
            fields->numbers[field.id < MESSAGE_FIELDS ? field.id : 0] = field.number;
        } else if (field.id == first_bytes) {
            fields->first = field.bytes;
        } else if (field.id == first_bytes + 1) {
            fields->second = field.bytes;
        }
    }
    return !reader.failed;
}
