// Growth and formatting for struct buf.
#include "common/buf.h"

#include "common/huge_block.h"
#include "common/util.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    SMALLEST_BYTES = 256
};

uint8_t *buf_grow(struct buf *buf, size_t extra) {
    uint8_t *data = NULL;
    size_t capacity = MAX_OF(buf->size + extra + 1, MAX_OF(buf->capacity * 2, SMALLEST_BYTES));
    if (extra < SIZE_MAX / 4) {
        data = huge_block_advise(realloc(buf->data, capacity), capacity);
    }
    if (!data) {
        buf->failed = true;
        return NULL;
    }
    buf->data = data;
    buf->capacity = capacity;
    return data + buf->size;
}

uint8_t *buf_must_reserve(struct buf *buf, size_t extra) {
    if (buf->capacity - buf->size <= extra) {
        buf->capacity = MAX_OF(buf->size + extra + 1, MAX_OF(buf->capacity * 2, SMALLEST_BYTES));
        buf->data = must_realloc(buf->data, buf->capacity);
    }
    return buf->data + buf->size;
}

void buf_printf(struct buf *buf, const char *format, ...) {
    size_t room = SMALLEST_BYTES / 2;
    for (char *end; (end = (char *)buf_reserve(buf, room));) {
        va_list arguments;
        va_start(arguments, format);
        int length = vsnprintf(end, room + 1, format, arguments);
        va_end(arguments);
        if (length < 0) {
            buf->failed = true;
            return;
        }
        if ((size_t)length <= room) {
            buf->size += (size_t)length;
            return;
        }
        room = (size_t)length;
    }
}

void buf_consume(struct buf *buf, size_t count) {
    buf->size -= count;
    if (buf->size && count) {
        memmove(buf->data, buf->data + count, buf->size);
    }
}

void buf_reset(struct buf *buf, size_t keep_bytes) {
    if (buf->capacity > keep_bytes) {
        buf_free(buf);
    }
    buf->size = 0;
    buf->failed = false;
}

void buf_free(struct buf *buf) {
    free(buf->data);
    *buf = (struct buf){0};
}
