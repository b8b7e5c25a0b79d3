// Finds one command, an array of bulk strings, in a client's input.
#pragma once

#include "common/bytes.h"

enum {
    FRAME_FEW_ARGUMENTS = 24, // up to this many need no allocation
    FRAME_HEADER_BYTES = 24,  // more than the longest line that gives a length
};

// What a connection remembers between pieces of input. All zeros at first.
struct frame_reader {
    size_t checked_bytes; // of a command that is still arriving, so that none is read twice
    uint64_t args_left;   // after those bytes, or after `skip_bytes`
    uint64_t skip_bytes;
    bool skipping; // the rest of a refused command
};

struct frame_limits {
    size_t argument_bytes;
    size_t command_bytes;
};

// Points into the input, and into itself, so it cannot be copied.
struct frame {
    struct bytes bytes; // the input that was used
    struct bytes *args; // the command's name is the first
    size_t count;
    const char *error;   // a whole error reply, without its framing
    size_t wanted_bytes; // with FRAME_MORE: less input than this will not do
    struct bytes few[FRAME_FEW_ARGUMENTS];
    char error_text[48]; // for an `error` that quotes the input
};

enum frame_status {
    FRAME_COMMAND, // call resp_frame_close afterwards
    FRAME_NOTHING, // used some bytes that need no answer
    FRAME_MORE,
    FRAME_REFUSED, // past a limit: answer with `error`; later calls skip the rest of the command
    FRAME_BROKEN,  // there is no telling where the next command starts: answer, and close
};

// `input` starts with '*', unless the reader is skipping.
enum frame_status resp_frame_read(struct frame_reader *reader, struct frame_limits limits,
                                  struct bytes input, struct frame *frame);

// Opens again the command at the start of `input`, which is known to be whole and well formed.
// Returns false when memory has run out; `bytes` is set even then.
bool resp_frame_open(struct bytes input, struct frame *frame);

void resp_frame_close(struct frame *frame);
