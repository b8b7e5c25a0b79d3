// Numbers as memcached reads and writes them, in values and in arguments.
#pragma once

#include "server/command/number.h"

// Accepts leading white space, a plus sign and leading zeros, and stops at white space.
bool mc_parse_unsigned(struct bytes text, uint64_t *number);

// The same, with a minus sign too.
bool mc_parse_signed(struct bytes text, int64_t *number);

// Writes at most NUMBER_INTEGER_BYTES and no NUL. Returns the place after them.
static inline uint8_t *mc_put_unsigned(uint8_t *at, uint64_t number) {
    if (number > INT64_MAX) {
        at = number_put_integer(at, (int64_t)(number / 10));
        number %= 10;
    }
    return number_put_integer(at, (int64_t)number);
}

// The same, for a caller that wants the text itself. The result points into `room`.
static inline struct bytes mc_format_unsigned(uint8_t room[NUMBER_INTEGER_BYTES], uint64_t number) {
    return bytes_of(room, (size_t)(mc_put_unsigned(room, number) - room));
}
