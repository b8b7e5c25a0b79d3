// The protobuf wire format without allocation or copying, for the messages sent once per request.
// Every other message goes through protobuf-c.
#pragma once

#include "common/bytes.h"

enum wire_type {
    WIRE_VARINT = 0,
    WIRE_FIXED64 = 1,
    WIRE_BYTES = 2,
    WIRE_FIXED32 = 5,
};

// The most that a field takes, apart from the contents of a bytes field.
enum {
    WIRE_FIELD_MAX_BYTES = 12
};

// The writers take a place with enough room, and return the place after what they wrote.

static inline uint8_t *wire_put_varint(uint8_t *at, uint64_t value) {
    for (; value >= 0x80; value >>= 7) {
        *at++ = (uint8_t)(value | 0x80);
    }
    *at = (uint8_t)value;
    return at + 1;
}

static inline size_t wire_varint_size(uint64_t value) {
    return (size_t)(70 - __builtin_clzll(value | 1)) / 7;
}

// Like proto3, this and the next two leave out a field that is zero or empty.
static inline uint8_t *wire_put_number(uint8_t *at, unsigned field, uint64_t value) {
    return value ? wire_put_varint(wire_put_varint(at, field << 3 | WIRE_VARINT), value) : at;
}

static inline uint8_t *wire_put_fixed64(uint8_t *at, unsigned field, uint64_t value) {
    if (!value) {
        return at;
    }
    at = wire_put_varint(at, field << 3 | WIRE_FIXED64);
#pragma GCC unroll 8
    for (int i = 0; i < 8; i++) {
        at[i] = (uint8_t)(value >> (8 * i));
    }
    return at + 8;
}

// Starts a bytes or message field, whose `size` bytes the caller writes next.
static inline uint8_t *wire_put_header(uint8_t *at, unsigned field, size_t size) {
    return wire_put_varint(wire_put_varint(at, field << 3 | WIRE_BYTES), size);
}

static inline uint8_t *wire_put_bytes(uint8_t *at, unsigned field, struct bytes bytes) {
    if (!bytes.size) {
        return at;
    }
    at = wire_put_header(at, field, bytes.size);
    memcpy(at, bytes.data, bytes.size);
    return at + bytes.size;
}

struct wire_reader {
    const uint8_t *at;
    const uint8_t *end;
    bool failed; // the input was malformed
};

// A numeric field has empty `bytes`, and a bytes field has a `number` of 0.
struct wire_field {
    uint64_t id;
    enum wire_type type;
    uint64_t number;
    struct bytes bytes; // points into the input
};

static inline struct wire_reader wire_read(struct bytes input) {
    return (struct wire_reader){input.data, bytes_after(input, input.size).data, false};
}

static inline uint64_t wire_get_varint(struct wire_reader *reader) {
    uint64_t value = 0;
    for (unsigned shift = 0; reader->at < reader->end && shift < 64; shift += 7) {
        uint8_t byte = *reader->at++;
        value |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80) {
            return value;
        }
    }
    reader->failed = true;
    return 0;
}

static inline struct bytes wire_get_run(struct wire_reader *reader, uint64_t size) {
    if (size > (uint64_t)(reader->end - reader->at)) {
        reader->failed = true;
        size = 0;
    }
    reader->at += size;
    return bytes_of(reader->at - size, size);
}

static inline uint64_t wire_get_fixed(struct wire_reader *reader, unsigned size) {
    struct bytes run = wire_get_run(reader, size);
    uint64_t value = 0;
    if (run.size == size) {
#pragma GCC unroll 8
        for (unsigned i = 0; i < size; i++) {
            value |= (uint64_t)run.data[i] << (8 * i);
        }
    }
    return value;
}

// Reads the next field. Returns false at the end of the input, and when it is malformed.
static inline bool wire_next(struct wire_reader *reader, struct wire_field *field) {
    if (reader->at == reader->end || reader->failed) {
        return false;
    }
    uint64_t tag = wire_get_varint(reader);
    *field = (struct wire_field){.id = tag >> 3, .type = (enum wire_type)(tag & 7)};
    if (field->type == WIRE_VARINT) {
        field->number = wire_get_varint(reader);
    } else if (field->type == WIRE_BYTES) {
        field->bytes = wire_get_run(reader, wire_get_varint(reader));
    } else if (field->type == WIRE_FIXED64) {
        field->number = wire_get_fixed(reader, 8);
    } else if (field->type == WIRE_FIXED32) {
        field->number = wire_get_fixed(reader, 4);
    } else {
        reader->failed = true;
    }
    return !reader->failed;
}
