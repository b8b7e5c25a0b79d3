// Recycles one thread's blocks of memory by size, the last freed first, so that requests and
// buffers are reused while they are in the cache. A block is plain malloc memory: realloc and free
// work too.
#pragma once

#include <stddef.h>
#include <stdlib.h>

enum {
    POOL_SMALLEST_SHIFT = 9,
    POOL_CLASSES = 13,
    POOL_SMALLEST_BYTES = 1 << POOL_SMALLEST_SHIFT,
    POOL_LARGEST_BYTES = POOL_SMALLEST_BYTES << (POOL_CLASSES - 1),
};

// AddressSanitizer must see each block freed.
#if defined(__has_feature)
#if __has_feature(address_sanitizer)
#define POOL_KEPT_BYTES 0
#endif
#elif defined(__SANITIZE_ADDRESS__)
#define POOL_KEPT_BYTES 0
#endif
#ifndef POOL_KEPT_BYTES
#define POOL_KEPT_BYTES (8 << 20)
#endif

struct pool_block {
    struct pool_block *next;
};

// All zeros is an empty pool.
struct pool {
    struct pool_block *spare[POOL_CLASSES];
    size_t spare_bytes;
};

// The capacity of the block that `size` bytes need.
static inline size_t pool_capacity(size_t size) {
    if (size <= POOL_SMALLEST_BYTES) {
        return POOL_SMALLEST_BYTES;
    }
    return size > POOL_LARGEST_BYTES ? size : (size_t)2 << (63 - __builtin_clzll(size - 1));
}

// The memory that a block takes up. The end of a very large one is not resident until it is
// written.
static inline size_t pool_resident_bytes(size_t capacity, size_t written_bytes) {
    if (capacity <= POOL_LARGEST_BYTES) {
        return capacity;
    }
    return written_bytes > POOL_LARGEST_BYTES ? written_bytes : POOL_LARGEST_BYTES;
}

static inline struct pool_block **pool_class(struct pool *pool, size_t capacity) {
    return &pool->spare[63 - __builtin_clzll(capacity) - POOL_SMALLEST_SHIFT];
}

// `capacity` is from pool_capacity. Returns NULL when memory has run out.
static inline void *pool_take(struct pool *pool, size_t capacity) {
    if (capacity > POOL_LARGEST_BYTES || !*pool_class(pool, capacity)) {
        return malloc(capacity);
    }
    struct pool_block *block = *pool_class(pool, capacity);
    *pool_class(pool, capacity) = block->next;
    __builtin_prefetch(block->next);
    pool->spare_bytes -= capacity;
    return block;
}

// Takes any block from malloc.
static inline void pool_give(struct pool *pool, void *memory, size_t capacity) {
    if (capacity > POOL_LARGEST_BYTES || capacity != pool_capacity(capacity) ||
        pool->spare_bytes + capacity > POOL_KEPT_BYTES) {
        free(memory);
        return;
    }
    struct pool_block *block = memory;
    block->next = *pool_class(pool, capacity);
    *pool_class(pool, capacity) = block;
    pool->spare_bytes += capacity;
}

// Frees the spare blocks.
static inline void pool_empty(struct pool *pool) {
    for (int i = 0; i < POOL_CLASSES; i++) {
        while (pool->spare[i]) {
            free(pool_take(pool, (size_t)POOL_SMALLEST_BYTES << i));
        }
    }
}
