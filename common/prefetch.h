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

// For a line that is about to be written. If another core has it, that saves asking twice.
static inline void prefetch_to_write(const volatile void *at) {
#if defined(__x86_64__)
    // Compilers emit this only for a named CPU, though the oldest just ignore it.
    __asm__ volatile("prefetchw (%0)" : : "r"(at));
#else
    __builtin_prefetch((const void *)at, 1);
#endif
}

static inline void prefetch_bytes_to_write(const void *start, size_t bytes) {
    for (size_t at = 0; at < bytes; at += CACHE_LINE_BYTES) {
        prefetch_to_write(
            (const void *)((uintptr_t)start + at)); // NOLINT(performance-no-int-to-ptr)
    }
}
