// Writes strings, numbers and arrays as RESP.
#include "server/command/resp_put.h"

#include <math.h>
#include <stdio.h>

void resp_put_bulk(struct buf *out, struct bytes bytes) {
    resp_put_header(out, '$', (int64_t)bytes.size);
    buf_append_bytes(out, bytes);
    buf_append_text(out, "\r\n");
}

void resp_put_decimal(struct buf *out, int64_t number) {
    uint8_t text[NUMBER_INTEGER_BYTES];
    resp_put_bulk(out, number_format_integer(text, number));
}

void resp_put_double(struct buf *out, bool resp3, double number) {
    uint8_t text[32];
    size_t size = 0;
    // Most scores are integers, which printf would spell the same way, but slowly.
    if (fabs(number) < 1e15 && number == (double)(int64_t)number && (number || !signbit(number))) {
        size = number_format_integer(text, (int64_t)number).size;
    } else {
        size = (size_t)snprintf((char *)text, sizeof text, "%.17g", number);
    }
    if (resp3) {
        buf_append_text(out, ",");
        buf_append(out, text, size);
        buf_append_text(out, "\r\n");
    } else {
        resp_put_bulk(out, bytes_of(text, size));
    }
}

void resp_wrap_in_array(struct buf *out, size_t start, size_t count) {
    uint8_t header[NUMBER_INTEGER_BYTES + 3];
    size_t end = out->size;
    resp_put_array(out, count);
    if (!out->failed) {
        size_t size = out->size - end;
        memcpy(header, out->data + end, size);
        memmove(out->data + start + size, out->data + start, end - start);
        memcpy(out->data + start, header, size);
    }
}
