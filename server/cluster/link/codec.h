// The messages of peer.proto that are sent once per request, encoded without allocation.
// A decoded message points into its input. Decoders return false for malformed input.
#pragma once

#include "common/buf.h"
#include "common/wire.h"
#include "server/command/op.h"

enum frame_field {
    FRAME_NUMBER = 1,
    FRAME_ACK = 2,
    FRAME_PULSE = 3,
    FRAME_OP = 4,
    FRAME_RESULT = 5,
    FRAME_RECORD = 6,
    FRAME_CONTROL = 7,
};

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

// The most that a message takes in a frame, apart from its key and value.
enum {
    CODEC_OVERHEAD_BYTES = 128
};

// What travels with an operation.
struct op_envelope {
    uint64_t id;
    uint64_t room_bytes;
    uint32_t back;
};

uint8_t *codec_put_op(uint8_t *at, const struct op *op, struct op_envelope envelope);
// Fills in everything before `op->route`.
bool codec_get_op(struct bytes input, struct op *op, struct op_envelope *envelope);

enum bounce {
    BOUNCE_NONE = 0,
    BOUNCE_BUSY = 1,
    BOUNCE_ELSEWHERE = 2,
    BOUNCE_NEEDS_ROOM = 3,
    BOUNCE_BEHIND = 4,
    BOUNCE_NO_MEMORY = 5,
};

struct result_envelope {
    uint64_t id;
    enum bounce bounce;
    uint32_t index;
};

uint8_t *codec_put_result(uint8_t *at, const struct op_result *result,
                          struct result_envelope envelope);
bool codec_get_result(struct bytes input, struct op_result *result,
                      struct result_envelope *envelope);

enum record_kind {
    RECORD_PUT = 0,
    RECORD_DELETE = 1,
    RECORD_FLUSH = 2,
    RECORD_COPIED = 3,
    RECORD_WARM = 4,
    RECORD_WANT = 5,
    RECORD_DONATED = 6,
};

struct peer_record {
    enum record_kind kind;
    struct store_key key; // without its hash
    struct item item;
    uint64_t stamp; // the slot's counter after a change
};

void codec_put_record(struct buf *output, const struct peer_record *record);
bool codec_get_record(struct bytes input, struct peer_record *record);
