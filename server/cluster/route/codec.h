// The Op and Result of peer.proto. An encoder needs room for MESSAGE_OVERHEAD_BYTES and the key and
// value, and returns the end. A decoder points into its input, and returns false if it is
// malformed.
#pragma once

#include "server/cluster/link/message.h"
#include "server/command/op.h"

enum op_hint {
    // A write that is only looking for its receipt. Later ones of its connection may have run
    // since, so it must not run now.
    HINT_MUST_HAVE_RUN = 1 << 0,
    // A read that has waited long, and takes a miss rather than wait for a merge.
    HINT_IMPATIENT = 1 << 1,
    // A read behind an unanswered write of its connection. It waits for the copies as the write
    // does: if the owner failed, the write could run again with another result than the read has
    // shown.
    HINT_AFTER_WRITE = 1 << 2,
};

// What travels with an operation.
struct op_envelope {
    uint64_t id;
    uint64_t room_bytes;
    uint32_t back;
    uint32_t hints;
    // Only for a write with an id.
    uint64_t sequence, watermark;
    uint32_t round;
};

uint8_t *codec_put_op(uint8_t *at, const struct op *op, struct op_envelope envelope);
// Fills in everything before `op->route`.
bool codec_get_op(struct bytes input, struct op *op, struct op_envelope *envelope);

// Why an operation was turned away. It changed nothing, so its sender may try again.
enum bounce {
    BOUNCE_NONE = 0,
    BOUNCE_BUSY = 1,
    BOUNCE_ELSEWHERE = 2,
    BOUNCE_NEEDS_ROOM = 3,
    BOUNCE_BEHIND = 4,
    BOUNCE_NO_MEMORY = 5,
    BOUNCE_UNCONFIRMED = 6, // the exception: a write with an id has run, and a copy may lack it
    BOUNCE_HELD = 7,
    BOUNCE_COORDINATE = 8,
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
