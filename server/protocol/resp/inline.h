// Inline commands: a line of words, as a person types them.
#pragma once

#include "common/buf.h"
#include "server/protocol/resp/frame.h"

// As resp_frame_read, for input that does not start with '*'. A command is rewritten as an array of
// bulk strings in `storage`, which is empty before and which the caller frees. `frame->args` then
// point there, while `frame->bytes` is still the input that was used.
enum frame_status resp_inline_read(struct frame_reader *reader, struct bytes input,
                                   struct buf *storage, struct frame *frame);
