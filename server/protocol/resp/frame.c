// Reads commands as arrays of bulk strings. A small command that is whole takes one pass; any other
// is checked as it arrives, and split in a second pass.
#include "server/protocol/resp/frame.h"

#include "common/text.h"
#include "common/util.h"
#include "server/protocol/limits.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    MAX_DIGITS = 18,
    // Past these a length is taken for garbage rather than skipped. The first is Redis's limit.
    PLAUSIBLE_ARGUMENT_BYTES = 512 * 1024 * 1024,
    PLAUSIBLE_ARGUMENTS = INT32_MAX,
};

enum line {
    LINE_WHOLE,
    LINE_PARTIAL,
    LINE_WRONG,
};

// Reads a line such as "$12", whose first byte is there, and moves *at past it.
static inline enum line read_length(struct bytes input, size_t *at, int64_t *length) {
    size_t end = *at + 1;
    bool negative = end < input.size && input.data[end] == '-';
    size_t first = end += negative;
    int64_t number = 0;
    for (unsigned digit; end < input.size && (digit = input.data[end] - (unsigned)'0') <= 9;
         end++) {
        if (end - first == MAX_DIGITS) {
            return LINE_WRONG;
        }
        number = number * 10 + digit;
    }
    if (input.size - end < 2) {
        return end == input.size || input.data[end] == '\r' ? LINE_PARTIAL : LINE_WRONG;
    }
    if (end == first || memcmp(input.data + end, "\r\n", 2) != 0) {
        return LINE_WRONG;
    }
    *at = end + 2;
    *length = negative ? -number : number;
    return LINE_WHOLE;
}

static enum frame_status broken(struct frame *frame, const char *error) {
    frame->error = error;
    return FRAME_BROKEN;
}

static enum frame_status not_an_argument(struct frame *frame, struct bytes found) {
    (void)snprintf(frame->error_text, sizeof frame->error_text,
                   "ERR Protocol error: expected '$', got '%s'", TEXT_SHOWN(found));
    return broken(frame, frame->error_text);
}

// Gives FRAME_COMMAND for a whole header.
static inline enum frame_status read_bulk_header(struct frame_limits limits, struct bytes input,
                                                 size_t *at, size_t *size, struct frame *frame) {
    if (*at == input.size) {
        return FRAME_MORE;
    }
    if (input.data[*at] != '$') {
        return not_an_argument(frame, bytes_of(input.data + *at, 1));
    }
    int64_t length = 0;
    enum line line = read_length(input, at, &length);
    if (line == LINE_WRONG ||
        (uint64_t)length > MAX_OF(PLAUSIBLE_ARGUMENT_BYTES, 2 * limits.argument_bytes)) {
        return broken(frame, "ERR Protocol error: invalid bulk length");
    }
    *size = (size_t)length;
    return line == LINE_WHOLE ? FRAME_COMMAND : FRAME_MORE;
}

static enum frame_status skip(struct frame_reader *reader, struct frame_limits limits,
                              struct bytes input, struct frame *frame) {
    size_t at = 0;
    for (;;) {
        size_t here = MIN_OF(reader->skip_bytes, input.size - at);
        at += here;
        reader->skip_bytes -= here;
        if (reader->skip_bytes || !reader->args_left) {
            break;
        }
        size_t size = 0;
        enum frame_status status = read_bulk_header(limits, input, &at, &size, frame);
        if (status == FRAME_BROKEN) {
            return status;
        }
        if (status == FRAME_MORE) {
            break;
        }
        reader->skip_bytes = size + 2;
        reader->args_left--;
    }
    reader->skipping = reader->skip_bytes || reader->args_left;
    frame->bytes.size = at;
    return at ? FRAME_NOTHING : FRAME_MORE;
}

// Skips from `at`, where an argument starts.
static enum frame_status refuse(struct frame_reader *reader, size_t at, uint64_t args_left,
                                struct frame *frame, const char *error) {
    *reader = (struct frame_reader){.args_left = args_left, .skipping = args_left > 0};
    frame->bytes.size = at;
    frame->error = error;
    return FRAME_REFUSED;
}

// Checks `left` arguments from `at`, and lists them in `args` unless that is NULL.
static inline enum frame_status read_arguments(struct frame_reader *reader,
                                               struct frame_limits limits, struct bytes input,
                                               size_t at, uint64_t left, struct bytes *args,
                                               struct frame *frame) {
    for (; left; left--) {
        size_t start = at;
        size_t size = 0;
        enum frame_status status = read_bulk_header(limits, input, &at, &size, frame);
        if (status == FRAME_BROKEN) {
            return status;
        }
        size_t end = at + size + 2;
        if (size > limits.argument_bytes) {
            return refuse(reader, start, left, frame,
                          "ERR string exceeds maximum allowed size (--max-value)");
        }
        if (status == FRAME_COMMAND && end + FRAME_HEADER_BYTES > limits.command_bytes) {
            return refuse(
                reader, start, left, frame,
                "ERR the command is larger than 65 MiB, or a given --max-value plus 64 MiB");
        }
        if (status == FRAME_MORE || end > input.size) {
            *reader = (struct frame_reader){.checked_bytes = start, .args_left = left};
            frame->wanted_bytes = status == FRAME_MORE ? 0 : end;
            return FRAME_MORE;
        }
        if (memcmp(input.data + at + size, "\r\n", 2) != 0) {
            return broken(frame, "ERR Protocol error: an argument is not as long as it says");
        }
        if (args) {
            *args++ = bytes_of(input.data + at, size);
        }
        at = end;
    }
    frame->bytes.size = at;
    return FRAME_COMMAND;
}

static enum frame_status read_long(struct frame_reader *reader, struct frame_limits limits,
                                   struct bytes input, size_t at, uint64_t left,
                                   struct frame *frame) {
    enum frame_status status = read_arguments(reader, limits, input, at, left, NULL, frame);
    if (status != FRAME_COMMAND) {
        return status;
    }
    *reader = (struct frame_reader){0};
    if (!resp_frame_open(input, frame)) {
        return refuse(reader, frame->bytes.size, 0, frame, "OOM out of memory");
    }
    return FRAME_COMMAND;
}

enum frame_status resp_frame_read(struct frame_reader *reader, struct frame_limits limits,
                                  struct bytes input, struct frame *frame) {
    frame->bytes = bytes_of(input.data, 0);
    frame->wanted_bytes = 0;
    if (reader->skipping) {
        return skip(reader, limits, input, frame);
    }
    if (reader->checked_bytes) {
        return read_long(reader, limits, input, reader->checked_bytes, reader->args_left, frame);
    }
    size_t at = 0;
    int64_t count = 0;
    enum line line = read_length(input, &at, &count);
    if (line == LINE_PARTIAL) {
        return FRAME_MORE;
    }
    if (line == LINE_WRONG || count > PLAUSIBLE_ARGUMENTS) {
        return broken(frame, "ERR Protocol error: invalid multibulk length");
    }
    if (count <= 0) {
        frame->bytes.size = at;
        return FRAME_NOTHING;
    }
    if (count > LIMIT_ARGUMENTS) {
        return refuse(reader, at, (uint64_t)count, frame,
                      "ERR the command has more than 262144 arguments");
    }
    if (count > FRAME_FEW_ARGUMENTS) {
        return read_long(reader, limits, input, at, (uint64_t)count, frame);
    }
    frame->args = frame->few;
    frame->count = (size_t)count;
    return read_arguments(reader, limits, input, at, frame->count, frame->few, frame);
}

bool resp_frame_open(struct bytes input, struct frame *frame) {
    size_t at = 0;
    int64_t length = 0;
    read_length(input, &at, &length);
    frame->count = (size_t)length;
    frame->args = frame->count > FRAME_FEW_ARGUMENTS ? malloc(frame->count * sizeof *frame->args)
                                                     : frame->few;
    for (size_t i = 0; i < frame->count; i++) {
        read_length(input, &at, &length);
        if (frame->args) {
            frame->args[i] = bytes_of(input.data + at, (size_t)length);
        }
        at += (size_t)length + 2;
    }
    frame->bytes = bytes_of(input.data, at);
    return frame->args != NULL;
}

void resp_frame_close(struct frame *frame) {
    if (frame->args != frame->few) {
        free(frame->args);
    }
}
