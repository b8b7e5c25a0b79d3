// A protocol for testing sessions. Its commands say what their operations are to return.
#pragma once

#include "server/protocol/protocol.h"

// On the wire it is followed by `body_bytes` copies of the low byte of `serial`.
struct toy_command {
    uint32_t serial;
    uint32_t op_count;
    uint32_t value_bytes; // of each result; it is in op.number
    uint32_t body_bytes;  // op.value points at the body
    uint16_t rounds;      // above 0, a barrier whose operations run this many times
    uint8_t grouped;      // the operations are one group
    uint8_t quit;
};

// On the wire it is followed by the values of the last round, unless `refused`.
struct toy_reply {
    uint32_t serial;
    uint32_t value_bytes; // in all
    uint32_t refused;
};

// A refusal is a reply with this serial, followed by the reason.
#define TOY_REFUSAL UINT32_MAX

extern const struct protocol protocol_toy;

void toy_encode(struct buf *out, struct toy_command command);
