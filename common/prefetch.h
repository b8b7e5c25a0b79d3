// Hints to the CPU. An address that is wrong, or NULL, does no harm.
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    CACHE_LINE_BYTES = 64
};

static inline void prefetch_bytes(const void *start, size_t bytes) {
    for (size_t at = 0; at < bytes; at += CACHE_LINE_BYTES) {
        __builtin_prefetch(
            (const void *)((uintptr_t)start + at)); // NOLINT(performance-no-int-to-ptr)
    }
}

// Reads a word that another thread may be writing, to make a hint of it. That is a race by design,
// so ThreadSanitizer is told to pass over it.
__attribute__((no_sanitize("thread"))) static inline uint64_t glimpse_word(const void *at) {
    typedef uint64_t __attribute__((may_alias, aligned(1))) any_word;
    return *(const volatile any_word *)at;
}

__attribute__((no_sanitize("thread"))) static inline const void *glimpse_pointer(const void *at) {
    typedef const void *__attribute__((may_alias)) any_pointer;
    return *(const volatile any_pointer *)at;
}
