// Counted blocks of memory that carry values from the store or a link to a client's socket.
// A blob and its pool belong to one thread.
#pragma once

#include "common/bytes.h"

#include <stdlib.h>

// Small values share a block of this size. One above a quarter of it gets a block of its own.
enum {
    BLOB_SHARED_BYTES = 16 * 1024
};

struct blob {
    size_t references;
    uint8_t data[];
};

// All zeros is an empty pool.
struct blob_pool {
    struct blob *current;
    size_t used_bytes;
};

// Returns `size` writable bytes, or NULL when memory has run out. They last until *holder is
// released.
uint8_t *blob_take(struct blob_pool *pool, size_t size, struct blob **holder);

// Makes a blob of the first `size` bytes of memory from malloc, which then is the blob's. Returns
// NULL, and leaves the memory as it is, when memory has run out.
struct blob *blob_adopt(void *memory, size_t size);

static inline struct blob *blob_retain(struct blob *blob) {
    blob->references++;
    return blob;
}

// Accepts NULL.
static inline void blob_release(struct blob *blob) {
    if (blob && --blob->references == 0) {
        free(blob);
    }
}

void blob_pool_free(struct blob_pool *pool);
