// Unsigned numbers of up to eight bytes, the most significant first, at any alignment.
#pragma once

#include <stddef.h>
#include <stdint.h>

static inline uint64_t big_endian_get(const uint8_t *at, size_t size) {
    uint64_t number = 0;
    for (size_t i = 0; i < size; i++) {
        number = number << 8 | at[i];
    }
    return number;
}

// Writes the lowest `size` bytes of `number`.
static inline void big_endian_put(uint8_t *at, uint64_t number, size_t size) {
    for (size_t i = 0; i < size; i++) {
        at[i] = (uint8_t)(number >> 8 * (size - 1 - i));
    }
}
