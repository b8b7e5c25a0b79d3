// Reads of memory that another thread may be writing. They race by design, so ThreadSanitizer is
// told to pass over them. What they give may be torn: use it as a hint, or prove afterwards that
// nobody wrote.
#pragma once

#include <stdint.h>
#include <string.h>

#define GLIMPSE __attribute__((no_sanitize("thread"))) static inline

GLIMPSE uint64_t glimpse_word(const void *at) {
    typedef uint64_t __attribute__((may_alias, aligned(1))) any_word;
    return *(const volatile any_word *)at;
}

GLIMPSE const void *glimpse_pointer(const void *at) {
    typedef const void *__attribute__((may_alias)) any_pointer;
    return *(const volatile any_pointer *)at;
}

GLIMPSE void glimpse_bytes(void *to, const void *from, size_t size) {
#ifdef RINGCACHE_TSAN
    for (size_t i = 0; i < size; i++) {
        ((uint8_t *)to)[i] = ((const volatile uint8_t *)from)[i];
    }
#else
    memcpy(to, from, size);
#endif
}
