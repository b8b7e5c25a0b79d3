// Recognises clients of other protocols, whose lines would otherwise run as inline commands.
#pragma once

#include "common/buf.h"
#include "server/config/options.h"
#include "server/protocol/resp/frame.h"

// Each returns whether the input is a stray's, and if so appends the answer, in the stray's own
// protocol where that can carry one. The caller then closes the connection.

// For the start of a connection's input.
bool stray_bytes(const struct options *options, struct bytes input, struct buf *answer);

// For an inline command. Only a connection's `first` is taken for a stray on its name alone.
bool stray_line(const struct options *options, const struct frame *frame, bool first,
                struct buf *answer);
