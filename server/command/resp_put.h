// Appends the types of RESP to a buffer. Where RESP2 lacks a type, `resp3` chooses its stand-in.
#pragma once

#include "common/buf.h"
#include "server/command/number.h"

// A line of a type's first byte and a number.
static inline void resp_put_header(struct buf *out, char type, int64_t number) {
    uint8_t *at = buf_reserve(out, NUMBER_INTEGER_BYTES + 3);
    if (at) {
        *at = (uint8_t)type;
        at = number_put_integer(at + 1, number);
        at[0] = '\r';
        at[1] = '\n';
        out->size = (size_t)(at + 2 - out->data);
    }
}

static inline void resp_put_integer(struct buf *out, int64_t number) {
    resp_put_header(out, ':', number);
}

static inline void resp_put_array(struct buf *out, size_t count) {
    resp_put_header(out, '*', (int64_t)count);
}

static inline void resp_put_set(struct buf *out, bool resp3, size_t count) {
    resp_put_header(out, resp3 ? '~' : '*', (int64_t)count);
}

static inline void resp_put_map(struct buf *out, bool resp3, size_t pairs) {
    resp_put_header(out, resp3 ? '%' : '*', (int64_t)(resp3 ? pairs : 2 * pairs));
}

static inline void resp_put_null(struct buf *out, bool resp3) {
    buf_append_text(out, resp3 ? "_\r\n" : "$-1\r\n");
}

static inline void resp_put_null_array(struct buf *out, bool resp3) {
    buf_append_text(out, resp3 ? "_\r\n" : "*-1\r\n");
}

void resp_put_bulk(struct buf *out, struct bytes bytes);
void resp_put_decimal(struct buf *out, int64_t number); // as a bulk string
void resp_put_double(struct buf *out, bool resp3, double number);

// Makes an array of the `count` values that were appended from offset `start` on.
void resp_wrap_in_array(struct buf *out, size_t start, size_t count);

// The message starts with its prefix, such as ERR. A client's bytes go in through TEXT_SHOWN.
#define resp_put_error(out, format, ...) buf_printf(out, "-" format "\r\n", ##__VA_ARGS__)
