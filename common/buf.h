// A growable byte buffer. All zeros is an empty one. One thread at a time.
//
// A failed allocation sets `failed` and drops that append, so a writer may append many times and
// check once. The contents of a failed buffer are not to be used.
#pragma once

#include "common/bytes.h"

struct buf {
    uint8_t *data;
    size_t size;
    size_t capacity;
    bool failed;
};

// The slow half of buf_reserve.
uint8_t *buf_grow(struct buf *buf, size_t extra);

// Returns room for `extra` bytes at the end, or NULL. The caller adds what it wrote to `size`.
static inline uint8_t *buf_reserve(struct buf *buf, size_t extra) {
    return buf->capacity - buf->size > extra ? buf->data + buf->size : buf_grow(buf, extra);
}

// The same, but like must_realloc it cannot fail.
uint8_t *buf_must_reserve(struct buf *buf, size_t extra) __attribute__((returns_nonnull));

static inline void buf_append(struct buf *buf, const void *data, size_t size) {
    uint8_t *end = buf_reserve(buf, size);
    if (end && size) {
        memcpy(end, data, size);
        buf->size += size;
    }
}

static inline void buf_append_bytes(struct buf *buf, struct bytes bytes) {
    buf_append(buf, bytes.data, bytes.size);
}

static inline void buf_append_text(struct buf *buf, const char *text) {
    buf_append(buf, text, strlen(text));
}

static inline struct bytes buf_bytes(const struct buf *buf) {
    return bytes_of(buf->data, buf->size);
}

// Appends formatted text. A NUL follows it, which `size` does not count.
void buf_printf(struct buf *buf, const char *format, ...) __attribute__((format(printf, 2, 3)));

// Removes the first `count` bytes, by moving the rest.
void buf_consume(struct buf *buf, size_t count);

// Empties the buffer and clears `failed`. Frees the memory if there is more than `keep_bytes`.
void buf_reset(struct buf *buf, size_t keep_bytes);

void buf_free(struct buf *buf);
