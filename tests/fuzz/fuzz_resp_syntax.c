// Fuzzes RESP's readers, patterns and numbers with no node behind them, which is far faster.
// Input read whole and input read a byte at a time must give the same commands.
#include "server/command/glob.h"
#include "server/protocol/resp/inline.h"
#include "server/protocol/resp/put.h"
#include "tests/fuzz/harness.h"

#include <assert.h>

static void use_arguments(const struct frame *frame, struct buf *seen) {
    resp_put_array(seen, frame->count);
    for (size_t i = 0; i < frame->count; i++) {
        resp_put_bulk(seen, frame->args[i]);
    }
    struct bytes last = frame->args[frame->count - 1];
    struct glob *glob = glob_new(last, frame->count % 2);
    resp_put_integer(seen, glob && glob_matches(glob, frame->args[frame->count / 2]));
    free(glob);
    int64_t integer = 0;
    if (number_parse_integer(last, &integer)) {
        uint8_t text[NUMBER_INTEGER_BYTES];
        size_t size = (size_t)(number_put_integer(text, integer) - text);
        assert(bytes_equal(last, bytes_of(text, size)));
    }
    resp_put_integer(seen, number_parse_float(last, &(long double){0}));
}

static void read_all(struct bytes input, size_t piece_bytes, struct buf *seen) {
    struct frame_limits limits = {.argument_bytes = 64, .command_bytes = 512};
    struct frame_reader reader = {0};
    enum frame_status status = FRAME_MORE;
    size_t start = 0;
    for (size_t end = 0; status != FRAME_BROKEN;) {
        if (status == FRAME_MORE || start == end) {
            if ((end += piece_bytes) > input.size || !input.size) {
                return;
            }
        }
        struct bytes offered = bytes_of(input.data + start, end - start);
        struct buf storage = {0};
        struct frame frame;
        status = offered.data[0] == '*' || reader.skipping
                     ? resp_frame_read(&reader, limits, offered, &frame)
                     : resp_inline_read(&reader, offered, &storage, &frame);
        if (status == FRAME_COMMAND) {
            use_arguments(&frame, seen);
            resp_frame_close(&frame);
        } else if (status == FRAME_REFUSED || status == FRAME_BROKEN) {
            resp_put_text(seen, frame.error);
        }
        assert(frame.bytes.size <= offered.size);
        assert(status == FRAME_BROKEN || (status == FRAME_MORE) == (frame.bytes.size == 0));
        start += frame.bytes.size;
        buf_free(&storage);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    struct buf whole = {0};
    struct buf split = {0};
    read_all(bytes_of(data, size), size, &whole);
    read_all(bytes_of(data, size), 1, &split);
    assert(bytes_equal(buf_bytes(&whole), buf_bytes(&split)));
    buf_free(&whole);
    buf_free(&split);
    return 0;
}
