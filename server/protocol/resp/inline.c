// Splits a line into words, with the quotes and escapes that redis-server takes.
#include "server/protocol/resp/inline.h"

#include "common/util.h"
#include "server/protocol/limits.h"
#include "server/protocol/resp/put.h"

#include <ctype.h>
#include <stdlib.h>

// Reads what follows a backslash between double quotes. Returns the place after it.
static size_t read_escape(struct bytes line, size_t at, uint8_t *byte) {
    static const char letters[] = "nrtba";
    const uint8_t *text = line.data + at;
    if (line.size - at >= 3 && text[0] == 'x' && isxdigit(text[1]) && isxdigit(text[2])) {
        *byte = (uint8_t)strtoul((char[]){(char)text[1], (char)text[2], '\0'}, NULL, 16);
        return at + 3;
    }
    const char *letter = memchr(letters, text[0], sizeof letters - 1);
    *byte = letter ? (uint8_t) "\n\r\t\b\a"[letter - letters] : text[0];
    return at + 1;
}

// Reads the word at *at. Returns false if its quotes are not closed, or something follows them.
static bool read_word(struct bytes line, size_t *at, struct buf *word) {
    uint8_t quote = 0;
    while (*at < line.size) {
        uint8_t byte = line.data[(*at)++];
        bool more = *at < line.size;
        if (!quote && isspace(byte)) {
            break;
        }
        if (!quote && (byte == '"' || byte == '\'')) {
            quote = byte;
            continue;
        }
        if (quote && byte == quote) {
            return !more || isspace(line.data[*at]);
        }
        if (byte == '\\' && more && quote == '"') {
            *at = read_escape(line, *at, &byte);
        } else if (byte == '\\' && more && quote && line.data[*at] == quote) {
            byte = line.data[(*at)++];
        }
        buf_append(word, &byte, 1);
    }
    return !quote;
}

static enum frame_status rewrite(struct bytes line, struct buf *storage) {
    struct buf word = {0};
    struct buf args = {0};
    size_t count = 0;
    bool balanced = true;
    for (size_t at = 0; balanced && at < line.size;) {
        if (isspace(line.data[at])) {
            at++;
            continue;
        }
        word.size = 0;
        balanced = read_word(line, &at, &word);
        resp_put_bulk(&args, buf_bytes(&word));
        count++;
    }
    args.failed |= word.failed;
    buf_free(&word);
    resp_put_array(storage, count);
    resp_put_items(storage, &args);
    if (!balanced) {
        return FRAME_BROKEN;
    }
    return count ? FRAME_COMMAND : FRAME_NOTHING;
}

enum frame_status resp_inline_read(struct frame_reader *reader, struct bytes input,
                                   struct buf *storage, struct frame *frame) {
    frame->bytes = bytes_of(input.data, 0);
    frame->wanted_bytes = 0;
    size_t searched = MIN_OF(input.size, LIMIT_LINE_BYTES);
    const uint8_t *end =
        memchr(input.data + reader->checked_bytes, '\n', searched - reader->checked_bytes);
    reader->checked_bytes = end ? 0 : searched;
    if (!end) {
        frame->error = "ERR Protocol error: too big inline request";
        return searched < LIMIT_LINE_BYTES ? FRAME_MORE : FRAME_BROKEN;
    }
    struct bytes line = bytes_of(input.data, (size_t)(end - input.data) + 1);
    frame->error = "ERR Protocol error: unbalanced quotes in request";
    enum frame_status status = rewrite(line, storage);
    if (status == FRAME_COMMAND &&
        (storage->failed || !resp_frame_open(buf_bytes(storage), frame))) {
        frame->error = "OOM out of memory";
        status = FRAME_REFUSED;
    }
    frame->bytes = line;
    return status;
}
