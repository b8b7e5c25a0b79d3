// Recognises clients of other protocols, whose lines would otherwise run as inline commands.
#pragma once

#include "common/buf.h"
#include "server/config/options.h"
#include "server/protocol/resp/frame.h"

// An answer is in the client's own protocol. The caller closes the connection after it.

enum {
    WRONG_PROTOCOL_BINARY_BYTES = 24
};

// Answers the header of a request in memcached's binary protocol.
void wrong_protocol_binary(const struct options *options, struct bytes request, struct buf *answer);

// Returns whether an inline command is of another protocol, and if so answers it. Only a
// connection's `first` is taken for one on its name alone.
bool wrong_protocol_line(const struct options *options, const struct frame *frame, bool first,
                         struct buf *answer);
